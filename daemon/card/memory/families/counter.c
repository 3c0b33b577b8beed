/*
 * Card type 07: prepaid counters (ACR38x, 9.3.7). This file has their reads and writes, the
 * transport code and authentication. counter-debit.c reads and lowers the value.
 */
#include "card/memory/families/counter.h"

#include <string.h>

#define NATIVE_TYPE_COUNTER 0x01
#define SMALLEST_SIZE 16

#define CHALLENGE_SIZE 6
#define CERTIFICATE_SIZE 2
#define KEY_CHAINED 0x80
#define DEFAULT_CLOCKS 160
#define STATUS_CERTIFICATE_READY 0x6102

static memory_step survey, take_survey, write_any_mode, read_stage, send_carry, read_carry_back,
	confirm_carry;
static memory_step read_tries, take_tries, present, prove_blank_code, read_verdict, judge;
static memory_step authenticate, fetch_certificate, take_certificate;

/* ---- Reading and the four write modes ---- */

static enum step survey(struct memory_operation *op)
{
	uint32_t end = memory_range_end(op) + op->request.carry;

	if (end <= op->chip->codes->address)
		return memory_return(op);
	return memory_fetch(op, 0, end > SMALLEST_SIZE ? 2 * SMALLEST_SIZE : COUNTER_OFFSET + 1,
	                    op->scratch, take_survey);
}

/* On the small chips the addresses repeat, so a write beyond them would spend the counter. */
static enum step take_survey(struct memory_operation *op)
{
	if (memory_range_end(op) > SMALLEST_SIZE &&
	    memcmp(op->scratch, op->scratch + SMALLEST_SIZE, SMALLEST_SIZE) == 0)
		return memory_fail(op, ERROR_WRONG_CHIP,
		                   "the card is no %s: its addresses repeat after 16 bytes, as an "
		                   "sle4406's do",
		                   op->chip->name);
	op->in_transport = op->scratch[COUNTER_OFFSET] & TRANSPORT_BIT;
	return memory_return(op);
}

static bool hides_code_at(const struct memory_operation *op, uint32_t address)
{
	const struct chip_code *code = op->chip->codes;

	return op->in_transport && memory_lacks_code(op) && address - code->address < code->size;
}

/* The byte must also read as FF, because a client may have presented the code in a raw APDU. */
static bool hides(const struct memory_operation *op, uint32_t address)
{
	return hides_code_at(op, address) && memory_byte(op, address) == IDLE_BYTE;
}

static uint8_t requested_mode(const struct memory_request *request)
{
	return (request->carry ? MODE_CARRY : 0) | (request->backup ? MODE_BACKUP : 0);
}

static enum step store(struct memory_operation *op)
{
	return counter_send_byte(op, op->cursor, requested_mode(&op->request),
	                         op->request.data.data[op->cursor - op->request.offset],
	                         memory_return);
}

static enum step write_any_mode(struct memory_operation *op)
{
	if (!op->request.carry)
		return memory_write(op);
	return memory_call(op, survey, read_stage);
}

static enum step read_stage(struct memory_operation *op)
{
	return memory_call(op, memory_fetch_image, send_carry);
}

/* The write is sent even if the byte is in place, because the client wants the refill. */
static enum step send_carry(struct memory_operation *op)
{
	op->cursor = op->request.offset;
	if (!memory_meets_expectation(op))
		return STEP_FAILED;
	if (hides_code_at(op, op->cursor + 1))
		return memory_fail_at(op, op->cursor + 1, CAUSE_NO_CODE);
	if (op->request.data.data[0] & ~op->image[0])
		return memory_fail_at(op, op->cursor, CAUSE_NEEDS_ERASE);
	op->changed = true;
	memory_reach(op, op->cursor, 2);
	return memory_call(op, store, read_carry_back);
}

static enum step read_carry_back(struct memory_operation *op)
{
	return memory_fetch(op, op->cursor, 2, op->scratch, confirm_carry);
}

static enum step confirm_carry(struct memory_operation *op)
{
	bool written = op->scratch[0] == op->request.data.data[0];

	memory_settle(op);
	memory_reach(op, op->cursor + written, 0);
	if (!written)
		return memory_fail_at(op, op->cursor, memory_explain(op, op->cursor));
	if (op->scratch[1] == 0xFF)
		return memory_return(op);
	op->result.cause = CAUSE_NEEDS_ERASE;
	return memory_fail(op, ERROR_NOT_WRITTEN,
	                   "the stage at 0x%X was not refilled: a carry must clear a bit that is "
	                   "still 1",
	                   op->cursor + 1);
}

/* An issued card takes no code, and freezes its header. */
static enum memory_cause explain(const struct memory_operation *op, uint32_t address)
{
	return address < COUNTER_OFFSET ? CAUSE_PROTECTED : CAUSE_NO_CODE;
}

/* ---- The transport code. Its tries and the code itself lie where the value will be. ---- */

static bool is_blank_code(const struct memory_operation *op)
{
	return memcmp(op->secret, "\xFF\xFF\xFF", op->code->size) == 0;
}

static enum step read_tries(struct memory_operation *op)
{
	return counter_fetch_stages(op, take_tries);
}

static enum step take_tries(struct memory_operation *op)
{
	if (counter_is_issued(op))
		return memory_fail(
			op, ERROR_NOT_SUPPORTED,
			"the card is issued, so it has no transport code, and presenting "
			"one would only burn value");
	if (op->scratch[0] == TRANSPORT_BIT && is_blank_code(op))
		return memory_fail(op, ERROR_NOT_SUPPORTED,
		                   "the card's top stage is spent, so nothing could show whether a "
		                   "blank code is right");
	memcpy(op->stages, op->scratch, COUNTER_STAGES);
	counter_note_tries(op);
	return memory_return(op);
}

static enum step present(struct memory_operation *op)
{
	op->scratch[0] = op->code->counter;
	memcpy(op->scratch + 1, op->secret, op->code->size);
	return memory_send(op,
	                   (struct instruction){ .ins = memory_is_native(op) ? NATIVE_PRESENT_CODE
	                                                                     : INS_PRESENT_CODE,
	                                         .data = op->scratch,
	                                         .size = 1 + op->code->size,
	                                         .commits = true },
	                   prove_blank_code);
}

/*
 * The right code makes itself readable, but a hidden code reads as FF too. So FF FF FF is proved
 * by the carry that refills the tries, which costs a bit of the top stage.
 */
static enum step prove_blank_code(struct memory_operation *op)
{
	uint8_t spare = op->stages[0] & ~TRANSPORT_BIT;

	if (!is_blank_code(op))
		return read_verdict(op);
	return counter_send_byte(op, COUNTER_OFFSET, MODE_CARRY,
	                         op->stages[0] & ~abacus_first_steps(spare, 1), read_verdict);
}

static enum step read_verdict(struct memory_operation *op)
{
	return counter_fetch_stages(op, judge);
}

static enum step judge(struct memory_operation *op)
{
	const uint8_t *code = op->scratch + (op->code->address - COUNTER_OFFSET);

	counter_note_tries(op);
	op->accepted = is_blank_code(op) ? op->scratch[0] != op->stages[0]
	                                 : memcmp(code, op->secret, op->code->size) == 0;
	return memory_return(op);
}

/* ---- Authentication. The function is not public, so the answer is only passed on. ---- */

static enum step authenticate(struct memory_operation *op)
{
	const struct memory_request *request = &op->request;
	struct instruction instruction = { .data = op->scratch, .size = 2 + CHALLENGE_SIZE };

	op->scratch[0] = request->second_key | (request->chained ? KEY_CHAINED : 0);
	op->scratch[1] = request->clocks ? request->clocks : DEFAULT_CLOCKS;
	memcpy(op->scratch + 2, request->data.data, CHALLENGE_SIZE);
	if (!memory_is_native(op)) {
		instruction.ins = INS_AUTHENTICATE;
		instruction.any_status = true;
		return memory_send(op, instruction, fetch_certificate);
	}
	if (request->chained)
		return memory_fail(op, ERROR_NOT_SUPPORTED,
		                   "the %s has no chained authentication for the %s",
		                   op->card->reader->model->name, op->chip->name);
	instruction.ins = NATIVE_AUTHENTICATE;
	instruction.reply_size = CERTIFICATE_SIZE;
	return memory_send(op, instruction, take_certificate);
}

static enum step fetch_certificate(struct memory_operation *op)
{
	if (op->reply.status != STATUS_CERTIFICATE_READY)
		return memory_fail_status(op);
	return memory_send(
		op, (struct instruction){ .ins = INS_GET_RESPONSE, .reply_size = CERTIFICATE_SIZE },
		take_certificate);
}

static enum step take_certificate(struct memory_operation *op)
{
	memcpy(op->scratch, op->reply.data, CERTIFICATE_SIZE);
	op->result.data = (struct memory_bytes){ op->scratch, CERTIFICATE_SIZE };
	return memory_return(op);
}

/* ---- Requests ---- */

static bool check_authenticate(const struct memory_request *request, struct failure *failure)
{
	const struct chip *chip = request->chip;

	if (!(chip->features & (request->chained ? CHIP_CHAINING : CHIP_CERTIFICATE)))
		return memory_refuse(failure, ERROR_NOT_SUPPORTED, "the %s has no %sauthentication",
		                     chip->name, request->chained ? "chained " : "");
	if (request->data.size != CHALLENGE_SIZE || request->proof.size ||
	    request->clocks > UINT8_MAX)
		return memory_refuse(
			failure, ERROR_INVALID,
			"the %s takes a challenge of 6 bytes, at most 255 clocks and no "
			"proof",
			chip->name);
	return true;
}

static bool check(const struct memory_request *request, struct failure *failure)
{
	if (request->code_count &&
	    !memory_may_lose(request, failure,
	                     "on a card that is already issued, presenting a transport code can "
	                     "burn 512 units, and on a new card it spends a try"))
		return false;
	if (request->carry && (request->data.size != 1 || request->offset < COUNTER_OFFSET ||
	                       request->offset >= COUNTER_OFFSET + LAST_STAGE))
		return memory_refuse(failure, ERROR_INVALID,
		                     "a carry writes one byte, to a stage from 0x8 to 0xB");
	if (request->action == MEMORY_COUNT)
		return counter_check_debit(request, failure);
	return request->action != MEMORY_AUTHENTICATE || check_authenticate(request, failure);
}

const struct chip_family family_counter = {
	.type = 7,
	.native_type = NATIVE_TYPE_COUNTER,
	.clears_only = true,
	.header_is_atr = true,
	.check = check,
	.survey = survey,
	.hides = hides,
	.explain = explain,
	.store = store,
	.read_tries = read_tries,
	.present = present,
	.write = write_any_mode,
	.inspect = counter_inspect,
	.count = counter_debit,
	.authenticate = authenticate,
};
