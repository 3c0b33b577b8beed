/* A command and the card's answer, as transmit, script and shell show them. */
#pragma once

#include "cli.h"
#include "output.h"

/* clang-format off */
#define EXCHANGE_OPTIONS \
	{ "follow", NULL, "Fetch the rest after 61 XX, and correct Le after 6C XX" }, \
	{ "raw", NULL, "Also send commands that are no ISO APDUs" }, \
	{ "tlv", NULL, "Show answers as BER-TLV, with EMV's names" }, \
	{ "unmasked", NULL, "With --tlv, show card numbers and track data" }
/* clang-format on */

/* The flags for slotd_transmit() that those options ask for. */
unsigned exchange_flags(const struct cli *cli);

/* slotsim loads the text that is printed without --tlv as a card, so its form must not change. */
void exchange_print(const struct cli *cli, const uint8_t *command, size_t size,
                    const struct slotd_response *response);
void reset_print(const struct slotd_slot_info *slot);

json_t *json_response(const struct cli *cli, const struct slotd_response *response);
