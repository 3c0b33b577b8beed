/* Selecting the card type, learning the reader's limits, and checking that the chip fits. */
#include "card/memory/family.h"
#include "card/memory/identify.h"

/* Every reader is known or believed to take this length. It is used if one tells no limit. */
#define SAFE_LENGTH 128
/* A command's header, or a reply's status word and the four bytes that some readers add. */
#define OVERHEAD 6
#define INFORMATION_SIZE 16
#define INFORMATION_MAX_C 10
#define INFORMATION_MAX_R 11
/* Below this a limit is not believable, and a code or a challenge would not fit. */
#define LEAST_LENGTH 16

static memory_step select_native_type, power_native, check_selection, ask_limits, take_limits,
	probe_header, check_header, selected;

bool memory_check_atr(const struct memory_request *request, const struct atr *atr,
                      struct failure *failure)
{
	return request->ignore_atr || !atr_contradicts_chip(atr, request->chip) ||
	       memory_refuse(
		       failure, ERROR_WRONG_CHIP,
		       "the card is no %s: by its ATR it is %s; check the chip's name, or have "
		       "the ATR ignored (--ignore-atr)",
		       request->chip->name, atr_card_kind(atr));
}

/* Selecting resets the chip, so it is skipped if anyone has selected this type already. */
enum step memory_select(struct memory_operation *op)
{
	const struct memory_state *state = &op->card->power.memory;

	if (!memory_check_atr(&op->request, &op->card->atr, &op->operation.failure))
		return STEP_FAILED;
	if (state->selected == op->chip)
		return memory_return(op);
	return state->type == op->family->type ? ask_limits(op) : memory_select_again(op);
}

enum step memory_select_again(struct memory_operation *op)
{
	struct card_power *power = &op->card->power;
	bool native = memory_is_native(op);
	enum step step;

	if (native)
		step = memory_send(op, (struct instruction){ .ins = NATIVE_POWER_OFF },
		                   select_native_type);
	else
		step = memory_send(op,
		                   (struct instruction){ .ins = INS_SELECT_TYPE,
		                                         .data = &op->family->type,
		                                         .size = 1,
		                                         .any_status = true },
		                   check_selection);
	if (step != STEP_SEND)
		return step;

	/* If a program loses its code or type here, the reset after this turn tells it so. */
	if (power->secret_presented || power->memory.selected_by_client)
		power->lock_after_turn = true;
	power->memory = (struct memory_state){ 0 };
	/* The ACR30U cuts the power here. If we stop now, a reset must power the card again. */
	op->operation.needs_reset = native;
	return step;
}

static enum step select_native_type(struct memory_operation *op)
{
	return memory_send(op,
	                   (struct instruction){ .ins = NATIVE_SELECT_TYPE,
	                                         .data = &op->family->native_type,
	                                         .size = 1 },
	                   power_native);
}

static enum step power_native(struct memory_operation *op)
{
	return memory_send(op, (struct instruction){ .ins = NATIVE_POWER_ON, .any_status = true },
	                   check_selection);
}

static void set_limits(struct memory_operation *op, uint32_t max_command, uint32_t max_reply)
{
	struct memory_state *state = &op->card->power.memory;
	size_t max_data = op->card->reader->max_data;
	uint32_t room = max_data > LEAST_LENGTH + OVERHEAD ? max_data - OVERHEAD : LEAST_LENGTH;

	state->max_write = smaller(max_command, room);
	state->max_read = smaller(max_reply, room);
	if (op->family->max_read)
		state->max_read = smaller(state->max_read, op->family->max_read);
}

static enum step check_selection(struct memory_operation *op)
{
	const struct model *model = op->card->reader->model;
	bool native = memory_is_native(op);

	/* The ACR30U puts the kind of card into SW2. */
	if (native && op->reply.status >> 8 != STATUS_OK >> 8)
		return memory_fail_status(op);
	if (!native && op->reply.status != STATUS_OK)
		return memory_fail(op, ERROR_NOT_SUPPORTED,
		                   "the %s refuses card type %02X, the %s's (status %04X)",
		                   model->name, op->family->type, op->chip->name, op->reply.status);
	op->operation.needs_reset = false;
	op->card->power.memory.type = op->family->type;
	return ask_limits(op);
}

static enum step ask_limits(struct memory_operation *op)
{
	bool native = memory_is_native(op);

	op->card->power.memory.selected = NULL;
	set_limits(op, SAFE_LENGTH, SAFE_LENGTH);
	if (!(op->card->reader->model->features & MODEL_INFORMATION))
		return probe_header(op);
	return memory_send(
		op,
		(struct instruction){ .ins = native ? NATIVE_STATUS : INS_READER_INFORMATION,
	                              .reply_size = INFORMATION_SIZE,
	                              .any_status = true },
		take_limits);
}

/* The manuals show this reply without a status word, so its last two bytes may pass for one. */
static enum step take_limits(struct memory_operation *op)
{
	const uint8_t *data = op->reply.data;

	if (op->reply.size >= INFORMATION_SIZE - 2 && data[INFORMATION_MAX_C] >= LEAST_LENGTH &&
	    data[INFORMATION_MAX_R] >= LEAST_LENGTH)
		/* The ACR30U counts the address as data. */
		set_limits(op, data[INFORMATION_MAX_C] - (memory_is_native(op) ? 2 : 0),
		           data[INFORMATION_MAX_R]);
	return probe_header(op);
}

/* A chip of another family stays silent, and its idle line would pass for data. */
static enum step probe_header(struct memory_operation *op)
{
	if (!op->family->header_is_atr || !atr_shows_header(&op->card->atr) ||
	    op->card->power.memory.header_changed)
		return selected(op);
	return memory_glance(op, 0, 4, op->scratch, check_header);
}

static enum step check_header(struct memory_operation *op)
{
	if (memory_header_is_blank(op->scratch))
		return memory_fail(
			op, ERROR_WRONG_CHIP,
			"the card is no %s, or has lost contact: it does not show the header that "
			"is in its ATR",
			op->chip->name);
	return selected(op);
}

static enum step selected(struct memory_operation *op)
{
	op->card->power.memory.selected = op->chip;
	return memory_return(op);
}
