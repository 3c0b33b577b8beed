/* Which USB ID is in which port, so that "072f:90cc/0" can name a slot. */
#pragma once

#include "config/config.h"

/* Call these with the port's name before a reader's slots appear, and after they have gone. */
void ports_note_arrival(const char *name, uint16_t vendor_id, uint16_t product_id);
void ports_note_departure(const char *name);

/*
 * Writes the name by USB ID of the slot "1-1/0", or "" if no reader was seen in that port. Returns
 * whether the name means this slot, and not that of another reader with the same ID.
 */
bool ports_name_by_id(const char *slot, char name[SLOT_NAME_SIZE]);
