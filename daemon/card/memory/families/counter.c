/*
 * Card type 07: prepaid counters (ACR38x, 9.3.7). The value is an abacus of five stages, each a
 * byte whose bits can only be cleared. A carry clears one bit and refills the stage below.
 */
#include "card/memory/family.h"

#include <stdio.h>
#include <string.h>

#define NATIVE_TYPE_COUNTER 0x01
#define LAST_STAGE (COUNTER_STAGES - 1)
#define MODE_CARRY 0x01
#define MODE_BACKUP 0x02
/* Set in the first stage until the card is issued. */
#define TRANSPORT_BIT 0x01
#define SMALLEST_SIZE 16
#define WEIGHT_MAX (UINT32_MAX / 16)

#define CHALLENGE_SIZE 6
#define CERTIFICATE_SIZE 2
#define KEY_CHAINED 0x80
#define DEFAULT_CLOCKS 160
#define STATUS_CERTIFICATE_READY 0x6102

static memory_step inspect, describe, count, begin_debit, finish_carry, read_carry_again,
	judge_carry, debit_next, read_back, confirm_debit;
static memory_step survey, take_survey, write_any_mode, read_stage, send_carry, read_carry_back,
	confirm_carry;
static memory_step read_tries, take_tries, present, prove_blank_code, read_verdict, judge;
static memory_step authenticate, fetch_certificate, take_certificate;

static const uint32_t octal_weights[COUNTER_STAGES] = { 4096, 512, 64, 8, 1 };

static enum step send_byte(struct memory_operation *op, uint32_t address, uint8_t mode,
                           uint8_t value, memory_step *then)
{
	return memory_send_write(op, address, (const uint8_t[]){ mode, value }, 2, then);
}

static enum step fetch_stages(struct memory_operation *op, memory_step *then)
{
	return memory_fetch(op, COUNTER_OFFSET, COUNTER_STAGES, op->scratch, then);
}

/* These two read the stages that fetch_stages() has just put into op->scratch. */
static bool is_issued(const struct memory_operation *op)
{
	return !(op->scratch[0] & TRANSPORT_BIT);
}

static void note_tries(struct memory_operation *op)
{
	memory_note_tries(op, op->scratch[op->code->counter - COUNTER_OFFSET]);
}

/* ---- The value ---- */

static const uint32_t *weights_of(const struct memory_request *request)
{
	return request->weight_count ? request->weights : octal_weights;
}

/* A paired stage has four steps, each of which is a bit in the low nibble and its twin above. */
static bool is_paired(const uint32_t *weights, size_t stage)
{
	size_t upper = stage ? stage - 1 : 0;

	return weights[upper] / weights[upper + 1] == 4;
}

/* A bit for each step that the stage has left. */
static uint8_t steps_in(const uint32_t *weights, const uint8_t *stages, size_t stage)
{
	return is_paired(weights, stage) ? stages[stage] & 0x0F : stages[stage];
}

static uint32_t value_of(const uint32_t *weights, const uint8_t *stages)
{
	uint32_t value = 0;

	for (size_t i = 0; i < COUNTER_STAGES; i++)
		value += weights[i] * __builtin_popcount(steps_in(weights, stages, i));
	return value;
}

/* Issuers spend from either end, so the bits that are left lie next to each other. */
static bool is_run(unsigned bits)
{
	return ((bits + (bits & -bits)) & bits) == 0;
}

/* A paired stage may lack the twin of its next step, which is what a torn debit leaves. */
static bool could_produce(const uint32_t *weights, const uint8_t *stages)
{
	for (size_t i = 0; i < COUNTER_STAGES; i++) {
		unsigned steps = steps_in(weights, stages, i);
		unsigned twins = stages[i] >> 4 & ~(i == 0 ? TRANSPORT_BIT : 0);

		if (!is_run(steps) ||
		    (is_paired(weights, i) && twins != steps && twins != (steps & (steps - 1))))
			return false;
	}
	return true;
}

/* Says which weights fit the stages as just fetched, if any do. */
static void suggest_weights(const struct memory_operation *op, char *text, size_t size)
{
	/* Bit N: stage N + 1 is paired. The two kinds that are known from real cards come first. */
	static const uint8_t pairings[] = { 0, 7, 1, 2, 3, 4, 5, 6, 8, 9, 10, 11, 12, 13, 14, 15 };
	uint32_t weights[COUNTER_STAGES] = { [LAST_STAGE] = weights_of(&op->request)[LAST_STAGE] };

	for (size_t i = 0; i < sizeof(pairings); i++) {
		for (size_t stage = LAST_STAGE; stage-- > 0;)
			weights[stage] = weights[stage + 1] * (pairings[i] >> stage & 1 ? 4 : 8);
		if (!could_produce(weights, op->scratch))
			continue;
		snprintf(text, size, "the weights %u,%u,%u,%u,%u would fit", weights[0], weights[1],
		         weights[2], weights[3], weights[4]);
		return;
	}
	snprintf(text, size, "no weights fit, so it is damaged or of an unknown kind");
}

static enum step fail_weights(struct memory_operation *op)
{
	const uint8_t *stages = op->scratch;
	char advice[MEMORY_RULE_SIZE];

	suggest_weights(op, advice, sizeof(advice));
	return memory_fail(
		op, ERROR_UNEXPECTED_DATA,
		"the counter %02X %02X %02X %02X %02X has no value by these weights, and "
		"nothing was taken; %s",
		stages[0], stages[1], stages[2], stages[3], stages[4], advice);
}

/* The lowest bits go first, as on issued cards. */
static uint8_t first_steps(uint8_t steps, uint32_t limit)
{
	uint8_t rest = steps;

	for (; rest && limit; limit--)
		rest &= rest - 1;
	return steps ^ rest;
}

static uint32_t note_value(struct memory_operation *op)
{
	uint32_t value = value_of(weights_of(&op->request), op->scratch);

	op->result.has_value = true;
	op->result.value_before = op->result.value_now = op->result.value_at_least = value;
	return value;
}

static enum step inspect(struct memory_operation *op)
{
	return fetch_stages(op, describe);
}

static enum step describe(struct memory_operation *op)
{
	char advice[MEMORY_RULE_SIZE];

	if (!is_issued(op)) {
		op->code = op->chip->codes;
		note_tries(op);
		memory_add_rule(op, "counter: not yet issued; writing needs the transport code");
	} else if (could_produce(octal_weights, op->scratch)) {
		note_value(op);
	} else {
		suggest_weights(op, advice, sizeof(advice));
		memory_add_rule(op, "counter: no value by the usual weights; %s", advice);
	}
	return memory_return(op);
}

static enum step count(struct memory_operation *op)
{
	return fetch_stages(op, begin_debit);
}

static enum step begin_debit(struct memory_operation *op)
{
	const struct memory_request *request = &op->request;
	uint32_t value, start;

	/* Before issue, the stages hold the transport code and its tries, not a value. */
	if (!is_issued(op))
		return memory_fail(op, ERROR_NOT_SUPPORTED,
		                   "the card holds no value: it is not yet issued, or is no %s",
		                   op->chip->name);
	if (!could_produce(weights_of(request), op->scratch))
		return fail_weights(op);
	value = note_value(op);
	start = request->start_value ? request->start_value : value;
	if (request->debit == 0)
		return memory_return(op);
	if (request->debit > start)
		return memory_fail(op, ERROR_INSUFFICIENT_VALUE,
		                   "the counter holds %u, which is less than %u; nothing was taken",
		                   value, request->debit);
	op->target = start - request->debit;
	if (value > start)
		return memory_fail(op, ERROR_CARD_CHANGED,
		                   "the counter holds %u, more than the %u that the debit started "
		                   "from, so this is another card; nothing was taken",
		                   value, start);
	memcpy(op->stages, op->scratch, COUNTER_STAGES);
	op->cursor = LAST_STAGE;
	return value < op->target ? finish_carry(op) : debit_next(op);
}

/* Moves the cursor up to a stage whose torn carry would explain what is missing. */
static bool find_torn_stage(struct memory_operation *op)
{
	const uint32_t *weights = weights_of(&op->request);

	while (op->cursor > 0 && steps_in(weights, op->stages, op->cursor) == 0) {
		uint32_t whole = op->result.value_now + weights[--op->cursor];

		if (whole > op->target && whole <= op->request.start_value)
			return true;
	}
	return false;
}

/*
 * Repeats a torn carry. It is unconfirmed that a chip whose backup bit is pending then refills the
 * stage below without a fresh bit. This write clears no bit, so it does nothing on a chip that
 * works otherwise.
 */
static enum step finish_carry(struct memory_operation *op)
{
	uint32_t value = op->result.value_now;
	enum step step;

	if (!(op->chip->features & CHIP_BACKUP) || !find_torn_stage(op))
		return memory_fail(op, ERROR_INSUFFICIENT_VALUE,
		                   "the counter holds %u, which is %u less than this debit should "
		                   "leave, as after a torn carry; nothing more was taken",
		                   value, op->target - value);
	step = send_byte(op, COUNTER_OFFSET + op->cursor, MODE_CARRY | MODE_BACKUP,
	                 op->stages[op->cursor], read_carry_again);
	if (step == STEP_SEND) {
		op->changed = op->indivisible = true;
		op->result.value_now += weights_of(&op->request)[op->cursor];
	}
	return step;
}

static enum step read_carry_again(struct memory_operation *op)
{
	return fetch_stages(op, judge_carry);
}

static enum step judge_carry(struct memory_operation *op)
{
	if (value_of(weights_of(&op->request), op->scratch) > op->result.value_now)
		return memory_fail_contact(op);
	memory_settle(op);
	op->changed = false;
	memcpy(op->stages, op->scratch, COUNTER_STAGES);
	return note_value(op) < op->target ? finish_carry(op) : debit_next(op);
}

static enum step clear_bits(struct memory_operation *op, size_t stage, uint8_t bits, bool carry)
{
	uint8_t mode =
		(carry ? MODE_CARRY : 0) | (op->chip->features & CHIP_BACKUP ? MODE_BACKUP : 0);
	enum step step;

	/* A tear before the refill loses the whole step. */
	op->stages[stage] &= ~bits;
	op->result.value_at_least = value_of(weights_of(&op->request), op->stages);
	if (carry)
		op->stages[stage + 1] = 0xFF;
	step = send_byte(op, COUNTER_OFFSET + stage, mode, op->stages[stage], read_back);
	op->changed = op->indivisible = step == STEP_SEND;
	return step;
}

/*
 * A paired stage loses one bit in each command, and a step's twin goes first. No manual says what a
 * carry does with two bits, and a tear between several bits could leave a stage that looks
 * unpaired.
 */
static enum step take_steps(struct memory_operation *op, size_t stage, uint8_t steps, bool carry)
{
	if (!is_paired(weights_of(&op->request), stage))
		return clear_bits(op, stage, steps, carry);
	steps = first_steps(steps, 1);
	if (op->stages[stage] & steps << 4)
		return clear_bits(op, stage, steps << 4, false);
	return clear_bits(op, stage, steps, carry);
}

/*
 * Takes as many steps as fit the debt from the highest stage that can pay. If no stage can, one
 * step of the lowest stage that is not empty is carried down. All stages below that one are empty,
 * so the carry keeps the value.
 */
static enum step debit_next(struct memory_operation *op)
{
	const uint32_t *weights = weights_of(&op->request);
	uint32_t owed = op->result.value_now - op->target;
	size_t lowest = 0;

	if (owed == 0)
		return memory_return(op);
	for (size_t i = 0; i < COUNTER_STAGES; i++) {
		uint8_t steps = steps_in(weights, op->stages, i);
		uint8_t bits = first_steps(steps, owed / weights[i]);

		if (bits)
			return take_steps(op, i, bits, false);
		if (steps)
			lowest = i;
	}
	return take_steps(op, lowest, first_steps(steps_in(weights, op->stages, lowest), 1), true);
}

static enum step read_back(struct memory_operation *op)
{
	return fetch_stages(op, confirm_debit);
}

static enum step confirm_debit(struct memory_operation *op)
{
	uint32_t value = value_of(weights_of(&op->request), op->scratch);

	/* A counter cannot rise, so a higher value is the idle line of a card on its way out. */
	if (value > op->result.value_now)
		return memory_fail_contact(op);
	memory_settle(op);
	op->result.value_now = op->result.value_at_least = value;
	if (memcmp(op->scratch, op->stages, COUNTER_STAGES) != 0)
		return memory_fail(op, ERROR_NOT_WRITTEN,
		                   "the counter did not take a write: the card is worn, or no %s",
		                   op->chip->name);
	return debit_next(op);
}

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
	return send_byte(op, op->cursor, requested_mode(&op->request),
	                 op->request.data.data[op->cursor - op->request.offset], memory_return);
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
	return fetch_stages(op, take_tries);
}

static enum step take_tries(struct memory_operation *op)
{
	if (is_issued(op))
		return memory_fail(
			op, ERROR_NOT_SUPPORTED,
			"the card is issued, so it has no transport code, and presenting "
			"one would only burn value");
	if (op->scratch[0] == TRANSPORT_BIT && is_blank_code(op))
		return memory_fail(op, ERROR_NOT_SUPPORTED,
		                   "the card's top stage is spent, so nothing could show whether a "
		                   "blank code is right");
	memcpy(op->stages, op->scratch, COUNTER_STAGES);
	note_tries(op);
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
	return send_byte(op, COUNTER_OFFSET, MODE_CARRY, op->stages[0] & ~first_steps(spare, 1),
	                 read_verdict);
}

static enum step read_verdict(struct memory_operation *op)
{
	return fetch_stages(op, judge);
}

static enum step judge(struct memory_operation *op)
{
	const uint8_t *code = op->scratch + (op->code->address - COUNTER_OFFSET);

	note_tries(op);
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

/* A carry keeps the value only if a step is worth exactly a full stage below it. */
static bool weights_fit(const struct memory_request *request)
{
	const uint32_t *weights = request->weights;

	if (request->weight_count != COUNTER_STAGES || !weights[LAST_STAGE])
		return false;
	for (size_t i = 0; i < LAST_STAGE; i++)
		if (weights[i] > WEIGHT_MAX || (weights[i] != UINT64_C(8) * weights[i + 1] &&
		                                weights[i] != UINT64_C(4) * weights[i + 1]))
			return false;
	return true;
}

static bool check_count(const struct memory_request *request, struct failure *failure)
{
	uint32_t unit;

	if (request->weight_count && !weights_fit(request))
		return memory_refuse(failure, ERROR_INVALID,
		                     "give five weights from 1 to %u, each 8 or 4 times the next, "
		                     "such as 512, 128, 32, 8, 1",
		                     WEIGHT_MAX);
	unit = weights_of(request)[LAST_STAGE];
	if (request->debit % unit || request->start_value % unit)
		return memory_refuse(failure, ERROR_INVALID,
		                     "with these weights, amounts must be multiples of %u", unit);
	if (request->start_value && request->debit > request->start_value)
		return memory_refuse(failure, ERROR_INSUFFICIENT_VALUE,
		                     "a debit of %u cannot start from %u", request->debit,
		                     request->start_value);
	return true;
}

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
		return check_count(request, failure);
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
	.inspect = inspect,
	.count = count,
	.authenticate = authenticate,
};
