/*
 * Reading and lowering the value of a prepaid counter. A debit is a series of one-byte writes,
 * each of which is read back. A debit that names its starting value can be repeated after a tear,
 * and then takes only what is still owed.
 */
#include "card/memory/families/counter.h"

#include <string.h>

static memory_step describe;
static memory_step begin_debit, finish_carry, read_carry_again, judge_carry, debit_next, read_back,
	confirm_debit;

static const uint32_t *weights_of(const struct memory_request *request)
{
	return request->weight_count ? request->weights : abacus_usual_weights;
}

static enum step fail_weights(struct memory_operation *op)
{
	const uint8_t *stages = op->scratch;
	char advice[MEMORY_RULE_SIZE];

	abacus_suggest_weights(op->scratch, weights_of(&op->request)[LAST_STAGE], advice,
	                       sizeof(advice));
	return memory_fail(
		op, ERROR_UNEXPECTED_DATA,
		"the counter %02X %02X %02X %02X %02X has no value by these weights, and "
		"nothing was taken; %s",
		stages[0], stages[1], stages[2], stages[3], stages[4], advice);
}

static uint32_t note_value(struct memory_operation *op)
{
	uint32_t value = abacus_value(weights_of(&op->request), op->scratch);

	op->result.has_value = true;
	op->result.value_before = op->result.value_now = op->result.value_at_least = value;
	return value;
}

enum step counter_inspect(struct memory_operation *op)
{
	return counter_fetch_stages(op, describe);
}

static enum step describe(struct memory_operation *op)
{
	char advice[MEMORY_RULE_SIZE];

	if (!counter_is_issued(op)) {
		op->code = op->chip->codes;
		counter_note_tries(op);
		memory_add_rule(op, "counter: not yet issued; writing needs the transport code");
	} else if (abacus_is_valid(abacus_usual_weights, op->scratch)) {
		note_value(op);
	} else {
		abacus_suggest_weights(op->scratch, weights_of(&op->request)[LAST_STAGE], advice,
		                       sizeof(advice));
		memory_add_rule(op, "counter: no value by the usual weights; %s", advice);
	}
	return memory_return(op);
}

enum step counter_debit(struct memory_operation *op)
{
	return counter_fetch_stages(op, begin_debit);
}

static enum step begin_debit(struct memory_operation *op)
{
	const struct memory_request *request = &op->request;
	uint32_t value, start;

	/* Before issue, the stages hold the transport code and its tries, not a value. */
	if (!counter_is_issued(op))
		return memory_fail(op, ERROR_NOT_SUPPORTED,
		                   "the card holds no value: it is not yet issued, or is no %s",
		                   op->chip->name);
	if (!abacus_is_valid(weights_of(request), op->scratch))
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

	while (op->cursor > 0 && abacus_steps(weights, op->stages, op->cursor) == 0) {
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
	step = counter_send_byte(op, COUNTER_OFFSET + op->cursor, MODE_CARRY | MODE_BACKUP,
	                         op->stages[op->cursor], read_carry_again);
	if (step == STEP_SEND) {
		op->changed = op->indivisible = true;
		op->result.value_now += weights_of(&op->request)[op->cursor];
	}
	return step;
}

static enum step read_carry_again(struct memory_operation *op)
{
	return counter_fetch_stages(op, judge_carry);
}

static enum step judge_carry(struct memory_operation *op)
{
	if (abacus_value(weights_of(&op->request), op->scratch) > op->result.value_now)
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
	op->result.value_at_least = abacus_value(weights_of(&op->request), op->stages);
	if (carry)
		op->stages[stage + 1] = 0xFF;
	step = counter_send_byte(op, COUNTER_OFFSET + stage, mode, op->stages[stage], read_back);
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
	if (!abacus_is_paired(weights_of(&op->request), stage))
		return clear_bits(op, stage, steps, carry);
	steps = abacus_first_steps(steps, 1);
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
		uint8_t steps = abacus_steps(weights, op->stages, i);
		uint8_t bits = abacus_first_steps(steps, owed / weights[i]);

		if (bits)
			return take_steps(op, i, bits, false);
		if (steps)
			lowest = i;
	}
	return take_steps(op, lowest,
	                  abacus_first_steps(abacus_steps(weights, op->stages, lowest), 1), true);
}

static enum step read_back(struct memory_operation *op)
{
	return counter_fetch_stages(op, confirm_debit);
}

static enum step confirm_debit(struct memory_operation *op)
{
	uint32_t value = abacus_value(weights_of(&op->request), op->scratch);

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

bool counter_check_debit(const struct memory_request *request, struct failure *failure)
{
	uint32_t unit;

	if (request->weight_count && !abacus_weights_fit(request->weights, request->weight_count))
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
