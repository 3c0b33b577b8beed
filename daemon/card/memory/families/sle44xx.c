/* Card types 05 and 06: bytes with protection bits, and perhaps a code (ACR38x, 9.3.5 and 6). */
#include "card/memory/family.h"

#define NATIVE_WRONG_CODE 0x6201
#define NATIVE_CODE_LOCKED 0x6705
/* The ACR30U takes fewer than 224, and adds a byte of protection bits for every 8. */
#define SLE4428_MAX_READ 216
#define PROTECTION_BYTES_MAX 32

static memory_step survey, fetch_protection, take_protection;
static memory_step protect, read_image, compare_expected, protect_next_span, read_back,
	confirm_contact, confirm;
static memory_step read_tries, take_tries, fail_no_counter, present, judge_native;

/* ---- Protection bits. Fetching them borrows op->reading as its cursor. ---- */

static enum step fetch_protection_of(struct memory_operation *op, uint32_t offset, uint32_t end)
{
	end = smaller(end, op->chip->protectable);
	if (offset >= end)
		return memory_return(op);
	if (op->family == &family_sle4442) {
		offset = 0;
		end = op->chip->protectable;
	}
	op->reading.address = offset / 8 * 8;
	op->reading.left = (end - op->reading.address + 7) / 8;
	return fetch_protection(op);
}

static enum step survey(struct memory_operation *op)
{
	return fetch_protection_of(op, op->request.offset, memory_range_end(op));
}

/* How many bytes of protection bits the next command brings. */
static uint32_t protection_piece(const struct memory_operation *op)
{
	uint32_t max_read = op->card->power.memory.max_read;

	return smaller(op->reading.left, memory_is_native(op)
	                                         ? max_read / 8
	                                         : smaller(max_read, PROTECTION_BYTES_MAX));
}

/* The ACR30U has no command for protection bits. It appends them to the data of a read. */
static enum step fetch_protection(struct memory_operation *op)
{
	struct instruction instruction =
		memory_locate(op, INS_READ_PROTECTION, NATIVE_READ, op->reading.address);

	instruction.reply_size = protection_piece(op) * (memory_is_native(op) ? 8 : 1);
	return memory_send(op, instruction, take_protection);
}

static enum step take_protection(struct memory_operation *op)
{
	uint32_t size = protection_piece(op);
	uint32_t start = memory_is_native(op) ? size * 8 : 0;

	if (op->reply.size < start + size)
		return memory_fail(op, ERROR_READER, "the reader left out the protection bits");
	for (uint32_t i = 0; i < size; i++)
		op->protection[op->reading.address / 8 + i] = ~op->reply.data[start + i];
	op->reading.address += size * 8;
	op->reading.left -= size;
	return op->reading.left ? fetch_protection(op) : memory_return(op);
}

/* The chip sets a byte's bit only when it is shown that byte's value. */
static enum step protect(struct memory_operation *op)
{
	op->operation.progress_total = 2 * op->request.size;
	return memory_call(op, survey, read_image);
}

static enum step read_image(struct memory_operation *op)
{
	return memory_call(op, memory_fetch_image, compare_expected);
}

static enum step compare_expected(struct memory_operation *op)
{
	for (uint32_t i = 0; i < op->request.data.size; i++) {
		if (op->image[i] == op->request.data.data[i])
			continue;
		op->result.bad_address = op->request.offset + i;
		op->result.cause = CAUSE_MISMATCH;
		return memory_fail(op, ERROR_NOT_WRITTEN,
		                   "address 0x%X does not hold the byte that was expected",
		                   op->result.bad_address);
	}
	op->cursor = op->request.offset;
	return protect_next_span(op);
}

static void pass_protected(struct memory_operation *op)
{
	while (op->cursor < memory_range_end(op) && bitmap_get(op->protection, op->cursor))
		op->cursor++;
}

static enum step protect_next_span(struct memory_operation *op)
{
	uint32_t room = smaller(op->page_size, op->card->power.memory.max_write);
	struct instruction instruction;

	pass_protected(op);
	op->span = 0;
	while (op->span < smaller(room, memory_range_end(op) - op->cursor) &&
	       !bitmap_get(op->protection, op->cursor + op->span))
		op->span++;
	memory_reach(op, op->cursor, op->span);
	op->operation.progress_done = op->request.size + op->result.done;
	if (op->span == 0)
		return memory_return(op);

	op->changed = true;
	instruction = memory_locate(op, INS_PROTECT, NATIVE_PROTECT, op->cursor);
	instruction.data = op->image + op->result.done;
	instruction.size = op->span;
	instruction.commits = true;
	return memory_send(op, instruction, read_back);
}

static enum step read_back(struct memory_operation *op)
{
	memory_push(op, confirm_contact);
	return fetch_protection_of(op, op->cursor, op->cursor + op->span);
}

static enum step confirm_contact(struct memory_operation *op)
{
	return memory_call(op, memory_prove_contact, confirm);
}

static enum step confirm(struct memory_operation *op)
{
	uint32_t end = op->cursor + op->span;

	memory_settle(op);
	pass_protected(op);
	if (op->cursor >= end)
		return protect_next_span(op);
	memory_reach(op, op->cursor, 0);
	return memory_fail_at(op, op->cursor, memory_explain(op, op->cursor));
}

/* ---- The code ---- */

/* The bytes after the counter are the code itself once it is verified. They are left unread. */
static enum step read_tries(struct memory_operation *op)
{
	uint8_t spent = op->card->memory_history.tries_spent;

	if (!memory_is_native(op))
		return memory_send(op,
		                   (struct instruction){ .ins = INS_READ_TRIES,
		                                         .reply_size = 1 + op->code->size },
		                   take_tries);
	if (op->code->counter)
		return memory_fetch_tries(op);
	*memory_tries(op) = spent ? op->code->max_tries - spent : TRIES_UNKNOWN;
	return memory_return(op);
}

static enum step take_tries(struct memory_operation *op)
{
	if (op->reply.data[0] & ~op->code->counter_mask)
		return memory_call(op, memory_prove_contact, fail_no_counter);
	memory_note_tries(op, op->reply.data[0]);
	return memory_return(op);
}

static enum step fail_no_counter(struct memory_operation *op)
{
	return memory_fail(op, ERROR_WRONG_CHIP,
	                   "the card is no %s: it has no try counter, so it may be the part "
	                   "without a code",
	                   op->chip->name);
}

static enum step present(struct memory_operation *op)
{
	bool native = memory_is_native(op);
	enum step step = memory_send(
		op,
		(struct instruction){ .ins = native ? NATIVE_PRESENT_CODE : INS_PRESENT_CODE,
	                              .data = op->secret,
	                              .size = op->code->size,
	                              .commits = true,
	                              .any_status = true },
		native ? judge_native : memory_judge_by_status);

	/* The try counts as spent until the reader's answer says otherwise. */
	if (native && step == STEP_SEND)
		op->card->memory_history.tries_spent++;
	return step;
}

static enum step judge_native(struct memory_operation *op)
{
	uint16_t status = op->reply.status;
	uint8_t counter = op->reply.size ? op->reply.data[0] : 0;

	if (status != STATUS_OK && status != NATIVE_WRONG_CODE && status != NATIVE_CODE_LOCKED)
		return memory_fail_status(op);
	if (op->reply.size == 0 && status != NATIVE_CODE_LOCKED)
		return memory_fail(
			op, ERROR_READER,
			"the reader answered the code with %04X, but left out the counter", status);
	if (counter & ~op->code->counter_mask)
		return memory_call(op, memory_prove_contact, fail_no_counter);
	op->contact_shown = counter != IDLE_BYTE;
	op->accepted = memory_note_tries(op, counter) && status == STATUS_OK;
	op->card->memory_history.tries_spent = op->code->max_tries - *memory_tries(op);
	return memory_return(op);
}

static enum step store_sle4442_code(struct memory_operation *op)
{
	return memory_send(op,
	                   (struct instruction){ .ins = memory_is_native(op) ? NATIVE_CHANGE_CODE
	                                                                     : INS_CHANGE_CODE,
	                                         .p2 = 0x01,
	                                         .data = op->secret,
	                                         .size = op->code->size,
	                                         .commits = true },
	                   memory_return);
}

const struct chip_family family_sle4428 = {
	.type = 5,
	.native_type = 5,
	.max_read = SLE4428_MAX_READ,
	.header_is_atr = true,
	.tear_size = 1,
	.survey = survey,
	.read_tries = read_tries,
	.present = present,
	.store_code = memory_write_code,
	.protect = protect,
};

const struct chip_family family_sle4442 = {
	.type = 6,
	.native_type = 6,
	.header_is_atr = true,
	.tear_size = 1,
	.survey = survey,
	.read_tries = read_tries,
	.present = present,
	.store_code = store_sle4442_code,
	.protect = protect,
};
