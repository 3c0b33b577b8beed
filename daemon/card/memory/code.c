/*
 * Presenting and changing codes. A chip takes a try before it compares, and gives it back only for
 * the right code, so the counter is read first and a presentation is never repeated.
 */
#include "card/memory/family.h"

static memory_step present, read_tries_first, spend_try, confirm_verdict, restore_tries;
static memory_step take_tries, read_counter_again, judge_by_counter;
static memory_step store_new_code;

static size_t code_index(const struct memory_operation *op)
{
	return op->code - op->chip->codes;
}

int *memory_tries(struct memory_operation *op)
{
	return &op->result.tries[code_index(op)];
}

bool memory_note_tries(struct memory_operation *op, uint8_t counter)
{
	uint8_t mask = op->code->counter_mask;
	uint8_t bits = counter & mask;

	/* Four tries in a whole byte are counted twice: FF, EE, CC, 88, 00. */
	if (mask == 0xFF && op->code->max_tries == 4 && bits >> 4 == (bits & 0x0F))
		bits &= 0x0F;
	*memory_tries(op) = __builtin_popcount(bits);
	return (counter & mask) == mask;
}

enum step memory_fetch_tries(struct memory_operation *op)
{
	return memory_fetch(op, op->code->counter, 1, op->scratch, take_tries);
}

static enum step take_tries(struct memory_operation *op)
{
	memory_note_tries(op, op->scratch[0]);
	return memory_return(op);
}

enum step memory_read_tries(struct memory_operation *op)
{
	return op->family->read_tries ? op->family->read_tries(op) : memory_fetch_tries(op);
}

bool memory_may_try(struct memory_operation *op, int tries, const char *name)
{
	struct failure *failure = &op->operation.failure;

	if (tries == 0)
		return memory_refuse(failure, ERROR_CARD_LOCKED,
		                     "the code \"%s\" is locked for good: no tries are left", name);
	if (tries == 1 && !op->request.allow_last_try)
		return memory_refuse(
			failure, ERROR_LAST_TRY,
			"the code \"%s\" has one try left, after which it may be locked "
			"for good; make sure of it, then allow the last try",
			name);
	return true;
}

void memory_expose_secret(struct memory_operation *op)
{
	op->card->power.secret_presented = true;
	op->card->power.lock_after_turn = true;
}

/* After one right code a chip may accept any other, so it is reset before a second code. */
static enum step present(struct memory_operation *op)
{
	bool stale = op->card->power.secret_presented && !op->family->codes_coexist;

	return memory_call(op, stale ? memory_select_again : NULL, read_tries_first);
}

static enum step read_tries_first(struct memory_operation *op)
{
	return memory_call(op, memory_read_tries, spend_try);
}

static enum step spend_try(struct memory_operation *op)
{
	if (!memory_may_try(op, *memory_tries(op), op->code->name))
		return STEP_FAILED;
	memory_expose_secret(op);
	*memory_tries(op) = TRIES_UNKNOWN;
	op->accepted = false;
	return memory_call(op, op->family->present, confirm_verdict);
}

/*
 * A chip reports a right code by a full try counter. An idle line reads the same, so the verdict
 * counts only once the card has shown that it is still there.
 */
static enum step confirm_verdict(struct memory_operation *op)
{
	op->tries_heard = *memory_tries(op);
	*memory_tries(op) = TRIES_UNKNOWN;
	return memory_call(op, memory_prove_contact, restore_tries);
}

static enum step restore_tries(struct memory_operation *op)
{
	*memory_tries(op) = op->tries_heard;
	return memory_judge_code(op);
}

enum step memory_judge_code(struct memory_operation *op)
{
	int tries = *memory_tries(op);
	const char *plural = tries == 1 ? "try" : "tries";

	memory_settle(op);
	if (op->accepted) {
		op->card->power.memory.open_codes |= 1U << code_index(op);
		return memory_return(op);
	}
	if (op->changed)
		return memory_fail(op, ERROR_NOT_WRITTEN,
		                   "the card did not take the new code \"%s\", which may be "
		                   "write-protected or need another code; %d %s left",
		                   op->code->name, tries, plural);
	if (tries == 0)
		return memory_fail(op, ERROR_CARD_LOCKED,
		                   "the code \"%s\" was refused, and is locked for good: no tries "
		                   "are left",
		                   op->code->name);
	return memory_fail(op, ERROR_WRONG_CODE, "wrong code \"%s\"; %d %s left", op->code->name,
	                   tries, plural);
}

enum step memory_present_codes(struct memory_operation *op)
{
	const struct memory_secret *secret;

	if (op->codes_presented == op->request.code_count)
		return memory_return(op);
	secret = &op->request.codes[op->codes_presented++];
	op->code = chip_find_code(op->chip, secret->name);
	op->secret = secret->value.data;
	return memory_call(op, present, memory_present_codes);
}

/* SW2 is the try counter, so 90 00 means that the code is locked. */
enum step memory_judge_by_status(struct memory_operation *op)
{
	uint8_t counter = op->reply.status;

	if (op->reply.status >> 8 != STATUS_OK >> 8)
		return memory_fail_status(op);
	if (counter == IDLE_BYTE && op->code->counter_mask != IDLE_BYTE)
		return memory_fail_contact(op);
	op->contact_shown = counter != IDLE_BYTE;
	op->accepted = memory_note_tries(op, counter);
	return memory_return(op);
}

enum step memory_present_by_address(struct memory_operation *op)
{
	return memory_send(op,
	                   (struct instruction){ .ins = INS_PRESENT_CODE,
	                                         .p1 = op->code->selector,
	                                         .p2 = op->code->address,
	                                         .data = op->secret,
	                                         .size = op->code->size,
	                                         .commits = true,
	                                         .any_status = true },
	                   read_counter_again);
}

static enum step read_counter_again(struct memory_operation *op)
{
	if (op->reply.status != STATUS_OK && op->reply.status != STATUS_NO_TRIES)
		return memory_fail_status(op);
	return memory_fetch(op, op->code->counter, 1, op->scratch, judge_by_counter);
}

static enum step judge_by_counter(struct memory_operation *op)
{
	op->accepted = memory_note_tries(op, op->scratch[0]);
	return memory_return(op);
}

/* Most chips never show a code, so a change is confirmed by presenting the new code. */
enum step memory_change_code(struct memory_operation *op)
{
	if (memory_lacks_code(op))
		return memory_fail(op, ERROR_NOT_WRITTEN,
		                   "the code cannot be changed until the present one is presented");
	op->code = chip_find_code(op->chip, op->request.name);
	op->secret = op->request.data.data;
	return memory_call(op, memory_read_tries, store_new_code);
}

static enum step store_new_code(struct memory_operation *op)
{
	if (!memory_may_try(op, *memory_tries(op), op->code->name))
		return STEP_FAILED;
	op->changed = true;
	op->indivisible = true;
	return memory_call(op, op->family->store_code, present);
}

enum step memory_write_code(struct memory_operation *op)
{
	return memory_send_write(op, op->code->address, op->secret, op->code->size, memory_return);
}
