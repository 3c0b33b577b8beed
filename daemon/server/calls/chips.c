/* ListChips and IdentifyChip: the table of chips, and what an ATR says about it. */
#include <stdio.h>

#include "card/memory/identify.h"
#include "server/calls/calls.h"

struct wire_chip {
	Slotd__Chip chip;
	Slotd__ChipZone zones[CHIP_ZONES_MAX], *zone_list[CHIP_ZONES_MAX];
	Slotd__ChipCode codes[CHIP_CODES_MAX], *code_list[CHIP_CODES_MAX];
	char *fuses[CHIP_FUSES_MAX];
};

struct wire_chips {
	struct wire_chip chips[CHIPS_MAX];
	Slotd__Chip *list[CHIPS_MAX];
};

static Slotd__ChipZone *describe_zone(Slotd__ChipZone *wire, const struct chip_zone *zone)
{
	slotd__chip_zone__init(wire);
	wire->name = (char *)zone->name;
	wire->kind = (Slotd__ChipZone__Kind)zone->kind;
	wire->offset = zone->offset;
	wire->size = zone->size;
	return wire;
}

static Slotd__ChipCode *describe_code(Slotd__ChipCode *wire, const struct chip_code *code)
{
	slotd__chip_code__init(wire);
	wire->name = (char *)code->name;
	wire->size = code->size;
	wire->max_tries = code->max_tries;
	return wire;
}

static Slotd__Chip *describe_chip(struct wire_chip *room, const struct chip *chip)
{
	Slotd__Chip *wire = &room->chip;

	slotd__chip__init(wire);
	wire->name = (char *)chip->name;
	wire->card_type = chip_card_type(chip);
	wire->size = chip->size;
	wire->page_size = chip->page_size;
	wire->protectable = chip->protectable;
	wire->zones = room->zone_list;
	wire->codes = room->code_list;
	wire->fuses = room->fuses;
	for (size_t i = 0; chip->zones[i].name; i++)
		wire->zones[wire->n_zones++] = describe_zone(&room->zones[i], &chip->zones[i]);
	for (size_t i = 0; chip->codes[i].name; i++)
		wire->codes[wire->n_codes++] = describe_code(&room->codes[i], &chip->codes[i]);
	for (size_t i = 0; chip->fuses[i].name; i++)
		wire->fuses[wire->n_fuses++] = (char *)chip->fuses[i].name;
	return wire;
}

void call_list_chips(struct request *request)
{
	struct wire_chips *room = request_allocate_state(request, sizeof(*room), NULL);
	Slotd__Chips list = SLOTD__CHIPS__INIT;
	Slotd__Reply reply = SLOTD__REPLY__INIT;

	if (!room)
		return;
	for (size_t i = 0; i < chip_count; i++)
		room->list[i] = describe_chip(&room->chips[i], &chips[i]);
	list.chips = room->list;
	list.n_chips = chip_count;
	reply.result_case = SLOTD__REPLY__RESULT_CHIPS;
	reply.chips = &list;
	request_reply(request, &reply);
}

static void reply_identity(struct request *request)
{
	Slotd__ChipIdentity identity = SLOTD__CHIP_IDENTITY__INIT;
	Slotd__Reply reply = SLOTD__REPLY__INIT;
	char *candidates[CHIPS_MAX], explanation[FAILURE_MESSAGE_SIZE];
	struct atr atr;

	if (request->job.failure.code || !request->job.slot) {
		request_reply_empty(request);
		return;
	}
	/* The view's ATR stays valid while another client holds the slot and resets the card. */
	atr_parse(&atr, request->job.slot->view.atr, request->job.slot->view.atr_size);
	for (size_t i = 0; i < chip_count; i++)
		if (atr_suggests_chip(&atr, &chips[i]))
			candidates[identity.n_candidates++] = (char *)chips[i].name;
	snprintf(explanation, sizeof(explanation), "This looks like %s. %s", atr_card_kind(&atr),
	         atr_caveat(&atr));
	identity.atr = (ProtobufCBinaryData){ atr.size, atr.bytes };
	identity.candidates = candidates;
	identity.explanation = explanation;
	reply.result_case = SLOTD__REPLY__RESULT_CHIP_IDENTITY;
	reply.chip_identity = &identity;
	request_reply(request, &reply);
}

void call_identify_chip(struct request *request)
{
	if (!request_find_card_slot(request, RIGHT_TRANSMIT))
		return;
	request->job.needs_card = true;
	request->job.only_looks = true;
	request_submit(request, reply_identity);
}
