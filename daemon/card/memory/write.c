/*
 * Writing: read the range, refuse what cannot work before any byte changes, then write the pages
 * that differ and read them back. The chips answer 90 00 to writes that they ignore.
 */
#include "card/memory/family.h"

#include <string.h>

/*
 * Lock bits are cleared only after everything else has read back. The lowest lock bit goes last of
 * all, because it locks its own byte. So a write that clears lock bits takes three passes.
 */
#define ALL_LOCKS 0xFF
#define LOWEST_LOCK 0x01

static memory_step read_image, check_image, write_next_span, write_span, read_back, compare_span,
	accept_span, end_pass;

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

/* ---- What is to be written ---- */

static uint8_t lock_bits(const struct memory_operation *op, uint32_t address)
{
	return op->family->lock_bits ? op->family->lock_bits(op, address) : 0;
}

/* The byte at `address` as this pass should leave it. */
static uint8_t new_byte(const struct memory_operation *op, uint32_t address)
{
	uint8_t held = op->held.bits ? op->held.bits & lock_bits(op, address) : 0;

	return op->request.data.data[address - op->request.offset] |
	       (memory_byte(op, address) & held);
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
	return new_byte(op, address) != memory_byte(op, address) && !is_skipped(op, address);
}

static bool any_is_wanted(const struct memory_operation *op, uint32_t start, uint32_t size)
{
	uint32_t end = smaller(start + size, memory_range_end(op));

	for (uint32_t address = start; address < end; address++)
		if (address >= op->request.offset && is_wanted(op, address))
			return true;
	return false;
}

static bool clears_locks(const struct memory_operation *op, uint32_t address)
{
	return memory_byte(op, address) & ~new_byte(op, address) & lock_bits(op, address);
}

/* ---- What can be refused beforehand ---- */

bool memory_meets_expectation(struct memory_operation *op)
{
	for (uint32_t i = 0; i < op->request.expected.size; i++) {
		uint32_t address = op->request.offset + i;
		bool hidden = memory_is_hidden(op, address);

		if (!hidden && op->image[i] == op->request.expected.data[i])
			continue;
		op->result.bad_address = address;
		op->result.cause = hidden ? CAUSE_NO_CODE : CAUSE_MISMATCH;
		return memory_refuse(
			&op->operation.failure, hidden ? ERROR_UNREADABLE : ERROR_UNEXPECTED_DATA,
			"address 0x%X %s the byte that was expected; nothing was written", address,
			hidden ? "is hidden, so it cannot show" : "does not hold");
	}
	return true;
}

static bool has_consent(struct memory_operation *op, const struct chip_zone *zone, uint32_t address)
{
	struct failure *failure = &op->operation.failure;

	if (clears_locks(op, address))
		return memory_may_lose(&op->request, failure,
		                       "byte 0x%X holds the lock bits of its %s, which this could "
		                       "close for good",
		                       address, zone->keyed ? "zone" : "page");
	return zone->kind != ZONE_HEADER || !is_wanted(op, address) ||
	       memory_may_change(&op->request, zone, failure);
}

static enum memory_cause foresee(const struct memory_operation *op, const struct chip_zone *zone,
                                 uint32_t address)
{
	uint8_t value = new_byte(op, address), old = memory_byte(op, address);
	enum memory_cause cause =
		op->family->foresee ? op->family->foresee(op, address, value) : CAUSE_NONE;

	if (cause)
		return cause;
	/* What is hidden cannot be read back. */
	if (zone->kind == ZONE_CODE ? memory_lacks_code(op) : memory_is_hidden(op, address))
		return CAUSE_NO_CODE;
	if (value == old)
		return CAUSE_NONE;
	if (address < op->chip->protectable && bitmap_get(op->protection, address))
		return CAUSE_PROTECTED;
	if (op->family->clears_only && (value & ~old))
		return CAUSE_NEEDS_ERASE;
	return CAUSE_NONE;
}

static bool plan_byte(struct memory_operation *op, uint32_t address)
{
	const struct chip_zone *zone = chip_zone_at(op->chip, address);
	enum memory_cause cause = foresee(op, zone, address);

	if (!has_consent(op, zone, address))
		return false;
	if (cause) {
		memory_fail_at(op, address, cause);
		return false;
	}
	/* A write to a zone that looks hidden can be confirmed only if it changes what is read. */
	if (memory_is_hidden(op, address) && !any_is_wanted(op, zone->offset, zone->size)) {
		op->result.cause = CAUSE_PROTECTED;
		return memory_refuse(
			&op->operation.failure, ERROR_NOT_WRITTEN,
			"the zone \"%s\" reads like this whenever the chip hides it, so "
			"the write could not be confirmed; change a code with its own "
			"command",
			zone->name);
	}
	if (clears_locks(op, address))
		op->held.first = smaller(op->held.first, address);
	return true;
}

bool memory_plan_write(struct memory_operation *op)
{
	op->held.first = memory_range_end(op);
	for (uint32_t address = op->request.offset; address < memory_range_end(op); address++) {
		if (is_skipped(op, address)) {
			op->result.skipped++;
		} else if (!plan_byte(op, address)) {
			op->result.bad_address = address;
			return false;
		}
	}
	return true;
}

/* ---- The write ---- */

enum step memory_write(struct memory_operation *op)
{
	op->operation.progress_total = 2 * op->request.size;
	return memory_call(op, op->family->survey, read_image);
}

/*
 * If the data has no FF, an idle line cannot pass for it, so the first read needs no proof of
 * contact. This also lets a write mend a card that is erased completely.
 */
static enum step read_image(struct memory_operation *op)
{
	const struct memory_request *request = &op->request;
	bool doubts =
		request->expected.size || memchr(request->data.data, IDLE_BYTE, request->size);

	return memory_call(op, doubts ? memory_fetch_image : memory_glance_at_image, check_image);
}

static enum step check_image(struct memory_operation *op)
{
	return memory_meets_expectation(op) ? memory_write_image(op) : STEP_FAILED;
}

enum step memory_write_image(struct memory_operation *op)
{
	if (!memory_plan_write(op))
		return STEP_FAILED;
	op->held.bits = op->held.first < memory_range_end(op) ? ALL_LOCKS : 0;
	op->cursor = op->request.offset;
	return write_next_span(op);
}

/* Like memory_reach(), but bytes count as uncertain from the first one whose locks are held. */
static void reach(struct memory_operation *op, uint32_t address, uint32_t uncertain)
{
	uint32_t first = op->held.first, end = address + uncertain;

	if (address < first) {
		memory_reach(op, address, uncertain);
		return;
	}
	if (address - first > op->held.written)
		op->held.written = address - first;
	memory_reach(op, first, end - first > op->held.written ? end - first : op->held.written);
}

static enum step write_next_span(struct memory_operation *op)
{
	while (op->cursor < memory_range_end(op) && !is_wanted(op, op->cursor))
		op->cursor++;
	reach(op, op->cursor, 0);
	op->operation.progress_done =
		smaller(op->request.size + op->result.done, op->operation.progress_total);
	if (op->cursor == memory_range_end(op))
		return end_pass(op);
	return memory_call(op, op->family->approach, write_span);
}

/*
 * Returns the address at which the next command ends. No manual says whether a reader cuts a long
 * write at page boundaries or every so many bytes. So for a command of several pages, the cursor is
 * moved back to the start of its page.
 */
static uint32_t choose_pages(struct memory_operation *op)
{
	uint32_t page = op->page_size, max_write = op->card->power.memory.max_write;
	uint32_t start = op->cursor - op->cursor % page, end = start + page;

	while (start >= op->request.offset &&
	       end + page <= smaller(op->run_end, start + max_write) &&
	       any_is_wanted(op, end, page)) {
		op->cursor = start;
		end += page;
	}
	return smaller(smaller(end, op->cursor + max_write), memory_range_end(op));
}

static enum step write_span(struct memory_operation *op)
{
	uint32_t end = choose_pages(op);

	for (uint32_t address = op->cursor; address < end; address++) {
		if (is_wanted(op, address))
			op->span = address - op->cursor + 1;
		else if (!op->family->paged || is_skipped(op, address))
			break;
		op->scratch[address - op->cursor] = new_byte(op, address);
	}
	reach(op, op->cursor, op->span);
	op->changed = true;
	if (chip_zone_at(op->chip, op->cursor)->kind == ZONE_HEADER)
		op->card->power.memory.header_changed = true;
	return memory_call(op, op->family->store ? op->family->store : memory_store_span,
	                   read_back);
}

enum step memory_store_span(struct memory_operation *op)
{
	return memory_send_write(op, op->cursor, op->scratch, op->span, memory_return);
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
		reach(op, address, rest);
		op->result.cause = CAUSE_MISMATCH;
		return memory_fail(op, ERROR_NOT_WRITTEN,
		                   "the code at 0x%X does not read back: the card ignored it, or "
		                   "took it and hides it",
		                   address);
	}
	memory_settle(op);
	reach(op, address, untouched ? 0 : rest);
	return memory_fail_at(op, address,
	                      untouched ? memory_explain(op, address) : CAUSE_MISMATCH);
}

/* How many bytes at the start of the span have read back. */
static uint32_t count_good(const struct memory_operation *op)
{
	uint32_t good = 0;

	while (good < op->span && op->scratch[good] == new_byte(op, op->cursor + good))
		good++;
	return good;
}

/* A mismatch may come from an idle line too, so it is read again with a proof of contact. */
static enum step compare_span(struct memory_operation *op)
{
	if (count_good(op) < op->span && !op->contact_shown)
		return memory_fetch(op, op->cursor, op->span, op->scratch, accept_span);
	return accept_span(op);
}

static enum step accept_span(struct memory_operation *op)
{
	uint32_t good = count_good(op);

	if (good < op->span)
		return fail_span(op, good);
	memory_settle(op);
	memcpy(op->image + (op->cursor - op->request.offset), op->scratch, op->span);
	op->cursor += op->span;
	return write_next_span(op);
}

static enum step end_pass(struct memory_operation *op)
{
	if (op->held.bits) {
		op->held.bits = op->held.bits == ALL_LOCKS ? LOWEST_LOCK : 0;
		op->cursor = op->held.first;
		return write_next_span(op);
	}
	op->held.written = 0;
	memory_reach(op, memory_range_end(op), 0);
	op->operation.progress_done = op->operation.progress_total;
	return memory_call(op, op->changed ? op->family->conclude : NULL, memory_return);
}
