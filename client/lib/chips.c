/* The memory chips that the daemon knows, and which of them a card may be. */
#include "slot.h"

static const void *convert_zone(struct result *result, const void *wire)
{
	const Slotd__ChipZone *from = wire;
	struct slotd_chip_zone zone = { from->name, (enum slotd_zone_kind)from->kind, from->offset,
		                        from->size };

	return RESULT_ADD(result, zone);
}

static const void *convert_code(struct result *result, const void *wire)
{
	const Slotd__ChipCode *from = wire;
	struct slotd_chip_code code = { from->name, from->size, from->max_tries };

	return RESULT_ADD(result, code);
}

static const void *convert_chip(struct result *result, const void *wire)
{
	const Slotd__Chip *from = wire;
	struct slotd_chip chip = {
		.name = from->name,
		.card_type = from->card_type,
		.size = from->size,
		.page_size = from->page_size,
		.protectable = from->protectable,
		.zones = result_add_array(result, from->zones, from->n_zones, convert_zone),
		.zone_count = from->n_zones,
		.codes = result_add_array(result, from->codes, from->n_codes, convert_code),
		.code_count = from->n_codes,
		.fuses = (const char *const *)from->fuses,
		.fuse_count = from->n_fuses,
	};

	return RESULT_ADD(result, chip);
}

static const void *convert_chips(struct result *result, const void *wire)
{
	const Slotd__Chips *from = wire;
	struct slotd_chips chips = {
		.chips = result_add_array(result, from->chips, from->n_chips, convert_chip),
		.count = from->n_chips,
	};

	return RESULT_ADD(result, chips);
}

struct slotd_request *slotd_list_chips_async(struct slotd *slotd)
{
	static const struct call call = {
		.result = SLOTD__REPLY__RESULT_CHIPS,
		.convert = convert_chips,
	};
	Slotd__Request wire = SLOTD__REQUEST__INIT;
	Slotd__ListChips list = SLOTD__LIST_CHIPS__INIT;

	wire.call_case = SLOTD__REQUEST__CALL_LIST_CHIPS;
	wire.list_chips = &list;
	return request_start(slotd, &call, &wire);
}

enum slotd_code slotd_list_chips(struct slotd *slotd, const struct slotd_chips **ret)
{
	return request_run(slotd, slotd_list_chips_async(slotd), ret);
}

const struct slotd_chips *slotd_request_get_chips(const struct slotd_request *request)
{
	return request_value(request, convert_chips);
}

static const void *convert_identity(struct result *result, const void *wire)
{
	const Slotd__ChipIdentity *from = wire;
	struct slotd_chip_identity identity = {
		.atr = bytes_from_wire(from->atr),
		.atr_size = from->atr.len,
		.candidates = (const char *const *)from->candidates,
		.candidate_count = from->n_candidates,
		.explanation = from->explanation,
	};

	return RESULT_ADD(result, identity);
}

struct slotd_request *slotd_identify_chip_async(struct slotd_slot *slot)
{
	static const struct call call = {
		.traits = CALL_TAKES_TURN | CALL_NEEDS_CARD,
		.result = SLOTD__REPLY__RESULT_CHIP_IDENTITY,
		.convert = convert_identity,
	};
	Slotd__Request wire = SLOTD__REQUEST__INIT;
	Slotd__IdentifyChip identify = SLOTD__IDENTIFY_CHIP__INIT;

	wire.call_case = SLOTD__REQUEST__CALL_IDENTIFY_CHIP;
	wire.identify_chip = &identify;
	return slot_start(slot, &call, &wire);
}

enum slotd_code slotd_identify_chip(struct slotd_slot *slot, const struct slotd_chip_identity **ret)
{
	return request_run(slot->slotd, slotd_identify_chip_async(slot), ret);
}

const struct slotd_chip_identity *
slotd_request_get_chip_identity(const struct slotd_request *request)
{
	return request_value(request, convert_identity);
}
