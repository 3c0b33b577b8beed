/*
 * Card types 01 and 02: I2C EEPROMs, which have pages and nothing else (ACR38x, 9.3.1 and 2).
 *
 * A chip that is smaller than the one named ignores the upper address bits, so a write lands on a
 * lower page and reads back well. Before the first write beyond each power of two, the page is
 * therefore compared with its twin, which lacks the highest address bit. If they differ, the chip
 * is large enough. If they are alike, the write itself is the test, and it is undone if it has
 * changed both.
 *
 * Such a chip may have a smaller page too, within which a write wraps around. A write that wraps
 * onto the bytes before its own is undone too.
 */
#include "card/memory/family.h"

#include <string.h>

#define NATIVE_TYPE_I2C 0x02
#define LEAST_PAGE_CODE 3
#define LEAST_PAGE_SIZE 4
#define LEAST_LARGE_PAGE_SIZE 32

static memory_step approach, page_size_set, check_size, judge_before;
static memory_step store, send_guarded, read_again, judge_after, undo_next, confirm_undone;
static memory_step conclude, compare_image;

/* The seventeenth address bit travels in INS. */
static void locate(const struct chip *chip, uint32_t address, struct instruction *instruction)
{
	instruction->ins |= address >> 16;
}

/* ---- The reader's page ---- */

/* The reader's page may be larger than the chip's, as no write crosses a page of the chip. */
static uint8_t page_code(const struct chip *chip)
{
	int code = __builtin_ctz(chip->page_size);

	return code < LEAST_PAGE_CODE ? LEAST_PAGE_CODE : code;
}

static bool reader_cuts_pages(const struct memory_operation *op)
{
	return !memory_is_native(op) && 1U << page_code(op->chip) == op->page_size;
}

static enum step approach(struct memory_operation *op)
{
	uint8_t code = page_code(op->chip);

	if (memory_is_native(op) || op->card->power.memory.page_code == code)
		return check_size(op);
	return memory_send(
		op, (struct instruction){ .ins = INS_SELECT_PAGE_SIZE, .data = &code, .size = 1 },
		page_size_set);
}

static enum step page_size_set(struct memory_operation *op)
{
	op->card->power.memory.page_code = page_code(op->chip);
	return check_size(op);
}

/* ---- The chip's size ---- */

static uint32_t distinct_size(const struct memory_operation *op)
{
	uint32_t known = op->card->power.memory.distinct_size;
	uint32_t smallest = op->family == &family_small_i2c ? 128 : 4096;

	return known ? known : smallest;
}

static uint32_t page_start(const struct memory_operation *op)
{
	return op->cursor - op->cursor % op->page_size;
}

static uint32_t highest_bit(uint32_t address)
{
	return 1U << (31 - __builtin_clz(address));
}

static uint32_t twin_start(const struct memory_operation *op)
{
	return page_start(op) - highest_bit(op->cursor);
}

static enum step read_own_page(struct memory_operation *op)
{
	return memory_fetch(op, page_start(op), op->page_size, op->scratch, memory_return);
}

static enum step read_twins(struct memory_operation *op, memory_step *then)
{
	memory_push(op, then);
	return memory_fetch(op, twin_start(op), op->page_size, op->probe.twin, read_own_page);
}

/* Compares the page with its twin. If they differ, notes the size that this proves. */
static bool twins_differ(struct memory_operation *op)
{
	op->probe.in_doubt = memcmp(op->scratch, op->probe.twin, op->page_size) == 0;
	if (!op->probe.in_doubt)
		op->card->power.memory.distinct_size = 2 * highest_bit(op->cursor);
	return !op->probe.in_doubt;
}

static enum step fail_smaller(struct memory_operation *op, uint32_t address)
{
	op->result.cause = CAUSE_MISMATCH;
	op->result.bad_address = address;
	return memory_fail(op, ERROR_NOT_WRITTEN,
	                   "address 0x%X repeats a lower one: the chip is smaller than an %s",
	                   address, op->chip->name);
}

static enum step check_size(struct memory_operation *op)
{
	if (op->cursor >= distinct_size(op))
		return read_twins(op, judge_before);
	op->probe.in_doubt = false;
	op->run_end = reader_cuts_pages(op) ? distinct_size(op) : 0;
	return memory_return(op);
}

static enum step judge_before(struct memory_operation *op)
{
	if (twins_differ(op))
		return check_size(op);
	/* The page differs from the image, so an earlier page of this write has landed on it. */
	if (op->changed && op->scratch[op->cursor % op->page_size] != memory_byte(op, op->cursor))
		return fail_smaller(op, op->cursor);
	memcpy(op->probe.before, op->scratch, op->page_size);
	op->run_end = 0;
	return memory_return(op);
}

static bool may_wrap(const struct memory_operation *op)
{
	uint32_t least = op->family == &family_small_i2c ? LEAST_PAGE_SIZE : LEAST_LARGE_PAGE_SIZE;

	return op->cursor % op->page_size && op->cursor % least + op->span > least;
}

static enum step store(struct memory_operation *op)
{
	if (op->probe.in_doubt)
		return send_guarded(op);
	if (may_wrap(op))
		return memory_fetch(op, page_start(op), op->page_size, op->probe.before,
		                    send_guarded);
	return memory_store_span(op);
}

static enum step send_guarded(struct memory_operation *op)
{
	return memory_call(op, memory_store_span, read_again);
}

static enum step read_again(struct memory_operation *op)
{
	return op->probe.in_doubt ? read_twins(op, judge_after)
	                          : memory_call(op, read_own_page, judge_after);
}

/* If nothing has changed, the write was ignored, which the read-back will report. */
static enum step judge_after(struct memory_operation *op)
{
	bool repeats = op->probe.in_doubt && !twins_differ(op);

	if (memcmp(op->scratch, op->probe.before,
	           repeats ? op->page_size : op->cursor % op->page_size) == 0)
		return memory_return(op);
	return undo_next(op);
}

static enum step undo_next(struct memory_operation *op)
{
	for (uint32_t at = 0; at < op->page_size; at += LEAST_PAGE_SIZE) {
		const uint8_t *before = op->probe.before + at;

		if (memcmp(op->scratch + at, before, LEAST_PAGE_SIZE) == 0)
			continue;
		memcpy(op->scratch + at, before, LEAST_PAGE_SIZE);
		return memory_send_write(op, page_start(op) + at, before, LEAST_PAGE_SIZE,
		                         undo_next);
	}
	return memory_call(op, read_own_page, confirm_undone);
}

static enum step confirm_undone(struct memory_operation *op)
{
	bool restored = memcmp(op->scratch, op->probe.before, op->page_size) == 0;

	memory_settle(op);
	if (restored)
		op->result.uncertain = 0;
	op->result.cause = CAUSE_MISMATCH;
	return memory_fail(op, ERROR_NOT_WRITTEN,
	                   "the write at 0x%X changed lower addresses, which %s restored: the chip "
	                   "is smaller than an %s",
	                   op->cursor, restored ? "were" : "could not be", op->chip->name);
}

/* The pages that needed no write have not been compared, and may repeat some that did. */
static enum step conclude(struct memory_operation *op)
{
	if (op->request.size <= distinct_size(op))
		return memory_return(op);
	return memory_call(op, memory_fetch_image, compare_image);
}

static enum step compare_image(struct memory_operation *op)
{
	for (uint32_t i = 0; i < op->request.size; i++) {
		if (op->image[i] == op->request.data.data[i])
			continue;
		memory_reach(op, op->request.offset + i, op->request.size - i);
		return fail_smaller(op, op->request.offset + i);
	}
	return memory_return(op);
}

/* The makers of the small chips disagree on the page, but none is known to exceed 16 bytes. */
#define I2C_FAMILY                                                                                 \
	.paged = true, .acknowledges = true, .tear_size = 16, .approach = approach,                \
	.store = store, .conclude = conclude

const struct chip_family family_small_i2c = {
	.type = 1,
	.native_type = NATIVE_TYPE_I2C,
	I2C_FAMILY,
};

/* The ACR30U has one I2C type, and cannot send the second address byte that these chips need. */
const struct chip_family family_large_i2c = {
	.type = 2,
	.bank_size = 0x10000,
	.locate = locate,
	I2C_FAMILY,
};
