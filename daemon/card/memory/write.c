/*
 * Writing: read the range, refuse what cannot work before any byte changes, then write each page
 * that differs and read it back. The chips answer 90 00 to writes that they ignore.
 */
#include "card/memory/family.h"

#include <string.h>

#define MODE_BITS 0x03
/* No chip is smaller, so addresses that are closer than this never meet in one cell. */
#define SMALLEST_CHIP_SIZE 128

static memory_step read_image, plan, write_next_span, read_back, compare_span, compare_image;

static const char *const cause_texts[] = {
	[CAUSE_NO_CODE] = "the code that opens it was not presented",
	[CAUSE_PROTECTED] = "it is write-protected",
	[CAUSE_NEEDS_ERASE] = "a bit cannot go from 0 to 1 without an erase",
	[CAUSE_MISMATCH] = "the card holds something else there, so it is worn or another chip",
};

void memory_reach(struct memory_operation *op, uint32_t address, uint32_t uncertain)
{
	op->result.done = address - op->request.offset;
	op->result.bad_address = address;
	op->result.uncertain = uncertain;
}

enum step memory_fail_at(struct memory_operation *op, uint32_t address, enum memory_cause cause)
{
	op->result.bad_address = address;
	op->result.cause = cause;
	return memory_fail(op, ERROR_NOT_WRITTEN, "cannot change address 0x%X: %s", address,
	                   cause_texts[cause]);
}

enum memory_cause memory_explain(const struct memory_operation *op, uint32_t address)
{
	if (op->family->explain)
		return op->family->explain(op, address);
	if (memory_lacks_code(op))
		return CAUSE_NO_CODE;
	/* These chips freeze whole zones, by fuses and mode bits. */
	return op->family->clears_only ? CAUSE_PROTECTED : CAUSE_MISMATCH;
}

static uint8_t new_byte(const struct memory_operation *op, uint32_t address)
{
	return op->request.data.data[address - op->request.offset];
}

static uint8_t old_byte(const struct memory_operation *op, uint32_t address)
{
	return op->image[address - op->request.offset];
}

static bool carries_placeholder(const struct memory_operation *op, const struct chip_zone *zone)
{
	uint32_t end = smaller(zone->offset + zone->size, memory_range_end(op));

	for (uint32_t address = zone->offset; address < end; address++)
		if (address >= op->request.offset &&
		    new_byte(op, address) != chip_placeholder(op->chip))
			return false;
	return true;
}

/* The rules that keep a restored dump from locking the card. */
static bool is_skipped(const struct memory_operation *op, uint32_t address)
{
	const struct chip_zone *zone = chip_zone_at(op->chip, address);

	if (zone->kind == ZONE_DATA || zone->kind == ZONE_HEADER)
		return false;
	if (memory_is_restore(&op->request))
		return true;
	if (op->request.offset >= zone->offset && memory_range_end(op) <= zone->offset + zone->size)
		return false;
	return zone->kind == ZONE_TRIES ||
	       (zone->kind == ZONE_CODE && carries_placeholder(op, zone));
}

static bool is_wanted(const struct memory_operation *op, uint32_t address)
{
	return new_byte(op, address) != old_byte(op, address) && !is_skipped(op, address);
}

static bool needs_consent(const struct memory_operation *op, const struct chip_zone *zone,
                          uint32_t address)
{
	uint8_t changes = new_byte(op, address) ^ old_byte(op, address);

	if (zone->keyed && address == zone->offset)
		return changes & old_byte(op, address) & MODE_BITS;
	return changes && zone->kind == ZONE_HEADER;
}

static enum memory_cause foresee(const struct memory_operation *op, const struct chip_zone *zone,
                                 uint32_t address)
{
	uint8_t value = new_byte(op, address);
	enum memory_cause cause =
		op->family->foresee ? op->family->foresee(op, address, value) : CAUSE_NONE;

	if (cause)
		return cause;
	/* What is hidden cannot be read back. */
	if ((zone->kind == ZONE_CODE && memory_lacks_code(op)) ||
	    (op->family->hides && op->family->hides(op, address)))
		return CAUSE_NO_CODE;
	if (value == old_byte(op, address))
		return CAUSE_NONE;
	if (address < op->chip->protectable && bitmap_get(op->protection, address))
		return CAUSE_PROTECTED;
	if (op->family->clears_only && (value & ~old_byte(op, address)))
		return CAUSE_NEEDS_ERASE;
	return CAUSE_NONE;
}

static bool needs_second_look(const struct memory_operation *op)
{
	return op->family->repeats_address && op->request.size > SMALLEST_CHIP_SIZE;
}

enum step memory_write(struct memory_operation *op)
{
	op->operation.progress_total = op->request.size * (needs_second_look(op) ? 3 : 2);
	return memory_call(op, op->family->survey, read_image);
}

static enum step read_image(struct memory_operation *op)
{
	return memory_call(op, memory_fetch_image, plan);
}

static enum step plan(struct memory_operation *op)
{
	for (uint32_t address = op->request.offset; address < memory_range_end(op); address++) {
		const struct chip_zone *zone = chip_zone_at(op->chip, address);
		enum memory_cause cause;

		if (is_skipped(op, address)) {
			op->result.skipped++;
			continue;
		}
		if (needs_consent(op, zone, address) &&
		    !memory_may_change(&op->request, zone, &op->operation.failure)) {
			op->result.bad_address = address;
			return STEP_FAILED;
		}
		cause = foresee(op, zone, address);
		if (cause)
			return memory_fail_at(op, address, cause);
	}
	op->cursor = op->request.offset;
	return write_next_span(op);
}

/* From the cursor to the last byte of its page that must change, and that one command can reach. */
static uint32_t measure_span(const struct memory_operation *op)
{
	uint32_t room = smaller(op->page_size - op->cursor % op->page_size,
	                        op->card->power.memory.max_write);
	uint32_t end = smaller(op->cursor + room, memory_range_end(op));
	uint32_t span = 0;

	for (uint32_t address = op->cursor; address < end; address++) {
		if (is_wanted(op, address))
			span = address - op->cursor + 1;
		else if (!op->family->paged || is_skipped(op, address))
			break;
	}
	return span;
}

static enum step store_span(struct memory_operation *op)
{
	return memory_send_write(op, op->cursor,
	                         op->request.data.data + (op->cursor - op->request.offset),
	                         op->span, memory_return);
}

static enum step write_next_span(struct memory_operation *op)
{
	while (op->cursor < memory_range_end(op) && !is_wanted(op, op->cursor))
		op->cursor++;
	op->span = measure_span(op);
	memory_reach(op, op->cursor, op->span);
	op->operation.progress_done = op->request.size + op->result.done;

	if (op->span) {
		op->changed = true;
		return memory_call(op, op->family->store ? op->family->store : store_span,
		                   read_back);
	}
	if (op->changed && needs_second_look(op))
		return memory_call(op, memory_fetch_image, compare_image);
	op->operation.progress_done = op->operation.progress_total;
	return memory_return(op);
}

static enum step read_back(struct memory_operation *op)
{
	return memory_fetch(op, op->cursor, op->span, op->scratch, compare_span);
}

static enum step fail_span(struct memory_operation *op, uint32_t good)
{
	uint32_t address = op->cursor + good;
	uint32_t rest = op->span - good;
	bool untouched =
		memcmp(op->scratch + good, op->image + (address - op->request.offset), rest) == 0;

	if (chip_zone_at(op->chip, address)->kind == ZONE_CODE) {
		memory_reach(op, address, rest);
		op->result.cause = CAUSE_MISMATCH;
		return memory_fail(op, ERROR_NOT_WRITTEN,
		                   "the code at 0x%X does not read back: the card ignored it, or "
		                   "took it and hides it",
		                   address);
	}
	memory_settle(op);
	memory_reach(op, address, untouched ? 0 : rest);
	return memory_fail_at(op, address,
	                      untouched ? memory_explain(op, address) : CAUSE_MISMATCH);
}

static enum step compare_span(struct memory_operation *op)
{
	for (uint32_t i = 0; i < op->span; i++)
		if (op->scratch[i] != new_byte(op, op->cursor + i))
			return fail_span(op, i);
	memory_settle(op);
	op->cursor += op->span;
	return write_next_span(op);
}

/* On a chip that is smaller than the one named, each page reads back and the whole does not. */
static enum step compare_image(struct memory_operation *op)
{
	for (uint32_t address = op->request.offset; address < memory_range_end(op); address++) {
		if (old_byte(op, address) == new_byte(op, address))
			continue;
		memory_reach(op, address, memory_range_end(op) - address);
		op->result.cause = CAUSE_MISMATCH;
		return memory_fail(
			op, ERROR_NOT_WRITTEN,
			"a later page overwrote address 0x%X: the chip is smaller than an %s",
			address, op->chip->name);
	}
	return memory_return(op);
}

bool memory_is_blown(const struct memory_operation *op, const char *name)
{
	return op->result.blown[chip_find_fuse(op->chip, name) - op->chip->fuses];
}

enum step memory_confirm_fuse(struct memory_operation *op)
{
	memory_settle(op);
	if (memory_is_blown(op, op->request.name))
		return memory_return(op);
	return memory_fail(op, ERROR_NOT_WRITTEN, "the fuse \"%s\" still reads as intact: %s",
	                   chip_find_fuse(op->chip, op->request.name)->name,
	                   op->card->power.memory.open_codes & 1
	                           ? "another fuse may have frozen it"
	                           : "it needs the secure or security code");
}
