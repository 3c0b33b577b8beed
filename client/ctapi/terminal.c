/* Finds a port's reader, and activates and addresses its cards. */
#include "terminal.h"

#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#define APDU_LC 4

void reply_add(struct reply *reply, const void *data, size_t size)
{
	if (size > 0 && reply->size + size <= reply->capacity)
		memcpy(reply->buffer + reply->size, data, size);
	reply->size += size;
}

void reply_add_status(struct reply *reply, uint16_t status)
{
	reply_add(reply, (const uint8_t[]){ status >> 8, status }, 2);
}

static bool terminal_add_unit(struct terminal *terminal, const char *name)
{
	struct unit *unit = &terminal->units[terminal->unit_count++];

	snprintf(unit->name, sizeof(unit->name), "%s", name);
	unit->slot = slotd_slot_new(terminal->slotd, name);
	if (!unit->slot) {
		terminal->unit_count--;
		return false;
	}
	slotd_slot_set_wait_timeout(unit->slot, SLOTD_TIMEOUT_MAX);
	return true;
}

/* A listing has the slots of each reader together. */
static enum slotd_code terminal_add_units(struct terminal *terminal,
                                          const struct slotd_listing *listing, unsigned port)
{
	const char *usb_port = NULL;
	unsigned number = 0;

	for (size_t i = 0; i < listing->slot_count && terminal->unit_count < UNITS_MAX; i++) {
		const struct slotd_slot_info *info = listing->slots[i];

		number += !usb_port || strcmp(usb_port, info->reader->port) != 0;
		usb_port = info->reader->port;
		if (number == port && !terminal_add_unit(terminal, info->name))
			return SLOTD_ERROR_LIMIT;
	}
	return terminal->unit_count > 0 ? SLOTD_OK : SLOTD_ERROR_NO_READER;
}

enum slotd_code terminal_open(struct terminal *terminal, unsigned port)
{
	const struct slotd_listing *listing;
	enum slotd_code code;

	*terminal = (struct terminal){ slotd_new(NULL, NULL) };
	if (!terminal->slotd)
		return SLOTD_ERROR_LIMIT;
	code = slotd_list(terminal->slotd, &listing);
	if (code == SLOTD_OK)
		code = terminal_add_units(terminal, listing, port > 0 ? port : 1);
	slotd_result_free(listing);
	return code;
}

void terminal_close(struct terminal *terminal)
{
	for (size_t i = 0; i < terminal->unit_count; i++) {
		unit_deactivate(&terminal->units[i]);
		slotd_slot_free(terminal->units[i].slot);
	}
	slotd_close(terminal->slotd);
}

const struct slotd_slot_info *unit_find(const struct unit *unit,
                                        const struct slotd_listing *listing)
{
	for (size_t i = 0; i < listing->slot_count; i++)
		if (strcmp(listing->slots[i]->name, unit->name) == 0)
			return listing->slots[i];
	return NULL;
}

bool unit_is_active(const struct unit *unit, const struct slotd_slot_info *info)
{
	return info->card_id != 0 && info->card_id == slotd_slot_get_card_id(unit->slot) &&
	       info->epoch == slotd_slot_get_epoch(unit->slot);
}

static unsigned sharing_flags(void)
{
	const char *exclusive = secure_getenv("SLOTD_CTAPI_EXCLUSIVE");

	return exclusive && strcmp(exclusive, "1") == 0 ? SLOTD_ATTACH_EXCLUSIVE : 0;
}

enum slotd_code unit_activate(struct unit *unit, enum slotd_disposition disposition,
                              const struct slotd_slot_info **ret)
{
	enum slotd_code code = slotd_attach(unit->slot, disposition, SLOTD_PROTOCOL_UNSPECIFIED,
	                                    sharing_flags(), ret);

	/* The first try has only just found that the earlier attachment ended in a restart. */
	if (code == SLOTD_ERROR_STALE)
		code = slotd_attach(unit->slot, disposition, SLOTD_PROTOCOL_UNSPECIFIED,
		                    sharing_flags(), ret);
	if (code == SLOTD_OK)
		slotd_slot_bind(unit->slot, (*ret)->card_id, (*ret)->epoch);
	else
		unit_deactivate(unit);
	return code;
}

void unit_deactivate(struct unit *unit)
{
	if (slotd_slot_get_card_id(unit->slot) != 0)
		slotd_detach(unit->slot, SLOTD_POWER_OFF);
	slotd_slot_bind(unit->slot, 0, 0);
}

/*
 * T=0 cannot carry both data and Le, so CT-API fetches the response of such a command by itself.
 * Any other 61 xx is left to the program.
 */
static unsigned transmit_flags(const uint8_t *apdu, size_t size)
{
	bool case_4 = size > APDU_LC && apdu[APDU_LC] > 0 && size == APDU_LC + 2U + apdu[APDU_LC];

	return case_4 ? SLOTD_TRANSMIT_FOLLOW : 0;
}

enum slotd_code unit_transmit(struct unit *unit, const uint8_t *apdu, size_t size,
                              struct reply *reply)
{
	const struct slotd_response *response;
	const struct slotd_stamp *stamp;
	enum slotd_code code;

	if (slotd_slot_get_card_id(unit->slot) == 0)
		return SLOTD_ERROR_NO_CARD;
	code = slotd_transmit(unit->slot, apdu, size, transmit_flags(apdu, size), &response);
	stamp = slotd_slot_get_stamp(unit->slot);
	if (code == SLOTD_OK) {
		reply_add(reply, response->data, response->size);
		reply_add_status(reply, response->sw);
	}
	/* A command that selects a card type resets the card itself. */
	if (code == SLOTD_OK && stamp)
		slotd_slot_bind(unit->slot, stamp->card_id, stamp->epoch);
	slotd_result_free(response);
	return code;
}
