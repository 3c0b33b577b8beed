/*
 * Erasing on card types 08 and 09, by the word or by the zone. Bits that may not be read show as
 * 1, so "all FF" proves an erasure only with the code presented and something there before.
 */
#include "card/memory/family.h"

#define MAY_WRITE 0x01
#define MAY_READ 0x02

static memory_step survey_next_zone, judge_zone;
static memory_step read_counter, check_counter, send_erase, read_after, confirm;
static memory_step inspect_next_zone, describe_zone;

static const struct chip_zone *zone_of(const struct memory_operation *op)
{
	return chip_zone_at(op->chip, op->request.offset);
}

/* How many bytes at the start of the image are erased. */
static uint32_t erased_size(const struct memory_operation *op)
{
	uint32_t size = 0;

	while (size < op->request.size && op->image[size] == 0xFF)
		size++;
	return size;
}

static int count_bits(const uint8_t *bytes, size_t size)
{
	int count = 0;

	for (size_t i = 0; i < size; i++)
		count += __builtin_popcount(bytes[i]);
	return count;
}

/* ---- Zones that the code opens ---- */

enum step memory_survey_keyed(struct memory_operation *op)
{
	op->cursor = op->request.offset;
	return memory_lacks_code(op) ? survey_next_zone(op) : memory_return(op);
}

static enum step survey_next_zone(struct memory_operation *op)
{
	while (op->cursor < memory_range_end(op)) {
		const struct chip_zone *zone = chip_zone_at(op->chip, op->cursor);

		op->cursor = zone->offset + zone->size;
		if (zone->keyed)
			return memory_fetch(op, zone->offset, zone->size, op->scratch, judge_zone);
	}
	return memory_return(op);
}

/* A hidden zone and a blank one both read as FF, so both count as hidden. */
static enum step judge_zone(struct memory_operation *op)
{
	const struct chip_zone *zone = chip_zone_at(op->chip, op->cursor - 1);

	if (count_bits(op->scratch, zone->size) == (int)zone->size * 8)
		op->closed_zones |= 1U << (zone - op->chip->zones);
	return survey_next_zone(op);
}

bool memory_hides_keyed(const struct memory_operation *op, uint32_t address)
{
	return op->closed_zones >> (chip_zone_at(op->chip, address) - op->chip->zones) & 1;
}

uint8_t memory_lock_bits_keyed(const struct memory_operation *op, uint32_t address)
{
	const struct chip_zone *zone = chip_zone_at(op->chip, address);

	return zone->keyed && address == zone->offset ? MAY_WRITE | MAY_READ : 0;
}

enum memory_cause memory_foresee_keyed(const struct memory_operation *op, uint32_t address,
                                       uint8_t value)
{
	bool keyed = chip_zone_at(op->chip, address)->keyed;

	return keyed && memory_lacks_code(op) ? CAUSE_NO_CODE : CAUSE_NONE;
}

/* ---- Erasing ---- */

enum step memory_erase(struct memory_operation *op, bool counted)
{
	const struct chip_zone *zone = zone_of(op);

	if ((zone->keyed || zone->kind == ZONE_CODE) && memory_lacks_code(op))
		return memory_fail_at(op, op->request.offset, CAUSE_NO_CODE);
	op->erase_counter = NULL;
	if (counted && op->request.data.size && zone[2].kind == ZONE_TRIES)
		op->erase_counter = &zone[2];
	return memory_call(op, memory_fetch_image, read_counter);
}

static enum step read_counter(struct memory_operation *op)
{
	const struct chip_zone *counter = op->erase_counter;

	if (erased_size(op) == op->request.size) {
		if (zone_of(op)->kind == ZONE_CODE)
			return memory_fail(
				op, ERROR_NOT_WRITTEN,
				"the code at 0x%X is erased already, or hidden so that an "
				"erasure could not be confirmed",
				op->request.offset);
		memory_reach(op, memory_range_end(op), 0);
		return memory_return(op);
	}
	if (!counter)
		return send_erase(op);
	return memory_fetch(op, counter->offset, counter->size, op->scratch, check_counter);
}

static enum step check_counter(struct memory_operation *op)
{
	if (!memory_may_try(op, count_bits(op->scratch, op->erase_counter->size),
	                    zone_of(op)[1].name))
		return STEP_FAILED;
	return send_erase(op);
}

/* With a key, P1 is the erase counter's length in bits (ACR38x, 9.3.8.6, 9.3.9.5 and 9.3.9.6). */
static enum step send_erase(struct memory_operation *op)
{
	struct instruction instruction = {
		.ins = INS_ERASE_WORD, .p2 = op->request.offset, .commits = true, .any_status = true
	};

	if (op->request.data.size) {
		instruction.ins = INS_PRESENT_CODE;
		instruction.p1 = op->erase_counter ? op->erase_counter->size * 8 : 0;
		instruction.p2 = zone_of(op)[1].offset;
		instruction.data = op->request.data.data;
		instruction.size = op->request.data.size;
		memory_expose_secret(op);
	}
	op->changed = true;
	if (zone_of(op)->kind == ZONE_HEADER)
		op->card->power.memory.header_changed = true;
	memory_reach(op, op->request.offset, op->request.size);
	return memory_send(op, instruction, read_after);
}

static enum step read_after(struct memory_operation *op)
{
	if (op->reply.status != STATUS_OK && op->reply.status != STATUS_NO_TRIES)
		return memory_fail_status(op);
	return memory_call(op, memory_fetch_image, confirm);
}

static enum step confirm(struct memory_operation *op)
{
	uint32_t address = op->request.offset + erased_size(op);

	memory_settle(op);
	memory_reach(op, address, 0);
	if (address == memory_range_end(op))
		return memory_return(op);
	if (!op->request.data.size)
		return memory_fail_at(op, address, memory_explain(op, address));

	op->result.cause = CAUSE_NO_CODE;
	if (!op->erase_counter)
		return memory_fail(op, ERROR_WRONG_CODE, "wrong key for the zone \"%s\"",
		                   zone_of(op)->name);
	/* The scratch buffer still holds the counter as it was. */
	return memory_fail(op, ERROR_WRONG_CODE, "wrong key for the zone \"%s\"; %d erasures left",
	                   zone_of(op)->name, count_bits(op->scratch, op->erase_counter->size) - 1);
}

/* ---- Inspecting ---- */

enum step memory_inspect_keyed_zones(struct memory_operation *op)
{
	op->cursor = 0;
	return inspect_next_zone(op);
}

static enum step inspect_next_zone(struct memory_operation *op)
{
	for (const struct chip_zone *zone = op->chip->zones; zone->name; zone++) {
		bool counts = zone->kind == ZONE_TRIES && zone->offset != op->chip->codes->counter;

		if (zone->offset <= op->cursor || !(zone->keyed || counts))
			continue;
		op->cursor = zone->offset;
		return memory_fetch(op, zone->offset, zone->size, op->scratch, describe_zone);
	}
	return memory_return(op);
}

static enum step describe_zone(struct memory_operation *op)
{
	const struct chip_zone *zone = chip_zone_at(op->chip, op->cursor);
	int bits = count_bits(op->scratch, zone->size);
	uint8_t mode = op->scratch[0];

	if (!zone->keyed)
		memory_add_rule(op, "%s: %d erasures left", zone->name, bits);
	else if (memory_lacks_code(op) && bits == (int)zone->size * 8)
		memory_add_rule(op, "%s: blank, or unreadable without the code", zone->name);
	else
		memory_add_rule(op, "%s: reading %s; writing %s", zone->name,
		                mode & MAY_READ ? "is free" : "needs the code",
		                mode & MAY_WRITE ? "needs the code" : "is forbidden once issued");
	return inspect_next_zone(op);
}
