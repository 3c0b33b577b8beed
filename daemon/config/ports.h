/* Which reader is in which port, so that a USB ID or a serial number can name a slot. */
#pragma once

#include "config/names.h"

/* The listener is called from the loop, never from inside another function of this file. */
struct ports_listener {
	/* Whether a transaction holds a slot of the reader in this port. */
	bool (*is_held)(const char *port);
	/* Called just before and just after a reader that is plugged in loses or gains a name. */
	void (*names_will_change)(void);
	void (*names_changed)(void);
};

/* Without a listener, names change at once. NULL also stops the timer, as loop_done() needs. */
void ports_listen(const struct ports_listener *listener);

/* Call these with the port's name before a reader's slots appear, and after they have gone. */
void ports_note_reader(const char *name, uint16_t vendor_id, uint16_t product_id,
                       const char *serial);
void ports_note_departure(const char *name);

/*
 * Writes the name by USB ID or serial number of a slot such as "1-1/0", or "" if it has none.
 * Returns whether that name means this slot, which it does not if another reader matches it too.
 */
bool ports_name_slot(const char *slot, enum moving_name kind, char name[SUBJECT_SIZE]);

/* How many readers that are plugged in have this USB ID or "serial:" name. */
unsigned ports_count_matches(const char *name, size_t length);
