/* A card terminal: one reader, whose slots are its units. */
#pragma once

#include "slotd.h"

/* CT-BCS numbers the card interfaces from 1 to 14. */
#define UNITS_MAX 14
#define SLOT_NAME_SIZE 48

/*
 * A slot of the terminal. Its card is active while the handle is bound to it, which lasts from an
 * activation until the card next loses its state.
 */
struct unit {
	struct slotd_slot *slot;
	char name[SLOT_NAME_SIZE];
};

struct terminal {
	struct slotd *slotd;
	struct unit units[UNITS_MAX];
	size_t unit_count;
};

/* Bytes that do not fit are not stored, but `size` still counts them. */
struct reply {
	uint8_t *buffer;
	size_t capacity;
	size_t size;
};

void reply_add(struct reply *reply, const void *data, size_t size);
void reply_add_status(struct reply *reply, uint16_t status);

/* Call terminal_close() even if terminal_open() has failed. */
enum slotd_code terminal_open(struct terminal *terminal, unsigned port);
void terminal_close(struct terminal *terminal);

/* The unit's entry in a listing, or NULL if its reader has gone. */
const struct slotd_slot_info *unit_find(const struct unit *unit,
                                        const struct slotd_listing *listing);
bool unit_is_active(const struct unit *unit, const struct slotd_slot_info *info);

enum slotd_code unit_activate(struct unit *unit, enum slotd_disposition disposition,
                              const struct slotd_slot_info **ret);
void unit_deactivate(struct unit *unit);
enum slotd_code unit_transmit(struct unit *unit, const uint8_t *apdu, size_t size,
                              struct reply *reply);
