/* Runs a batch until its end, a failure, or a status word that was not expected. */
#include "card/batch.h"

#include "base/list.h"

uint8_t *batch_response(const struct batch *batch, size_t index, size_t *ret_size, int *ret_status)
{
	size_t start = index > 0 ? batch->commands[index - 1].response_end : 0;
	size_t size = batch->commands[index].response_end - start;
	uint8_t *data = batch->responses.data + start;

	*ret_size = size < 2 ? size : size - 2;
	*ret_status = size < 2 ? BATCH_NO_STATUS : data[size - 2] << 8 | data[size - 1];
	return data;
}

static bool is_expected(const struct batch_command *command, int status)
{
	for (size_t i = 0; i < command->pattern_count && status != BATCH_NO_STATUS; i++)
		if (((status ^ command->patterns[i].value) & ~command->patterns[i].ignore) == 0)
			return true;
	return command->pattern_count == 0;
}

static enum step send_next(struct batch *batch)
{
	struct operation *operation = &batch->operation;

	if (batch->answered == batch->count)
		return STEP_DONE;
	if (operation->stop_requested)
		return operation_fail(operation, ERROR_CANCELLED, "cancelled");
	if (batch->responses.size > BATCH_RESPONSES_MAX)
		return operation_fail(
			operation, ERROR_LIMIT,
			"the responses would not fit one reply; send a smaller batch");
	if (batch->card->power.restart_wanted)
		return operation_fail(operation, ERROR_CARD_RESET,
		                      "selecting a processor card's type resets it; send the APDUs "
		                      "after it in a request of their own");
	return exchange_start(&batch->exchange, operation, batch->card,
	                      &batch->commands[batch->answered].apdu, batch->follow,
	                      &batch->responses);
}

bool batch_check(struct batch *batch)
{
	for (size_t i = 0; i < batch->count; i++) {
		const char *reason = exchange_check(batch->card, &batch->commands[i].apdu);

		if (reason) {
			operation_fail(&batch->operation, ERROR_NOT_SUPPORTED, "APDU %zu: %s",
			               i + 1, reason);
			return false;
		}
	}
	return true;
}

static enum step on_answered(struct batch *batch)
{
	struct operation *operation = &batch->operation;
	struct batch_command *command = &batch->commands[batch->answered];
	size_t size;
	int status;

	command->response_end = batch->responses.size;
	batch_response(batch, batch->answered++, &size, &status);
	operation->failure.outcome = OUTCOME_NOT_SENT;
	operation->advances++;
	if (!is_expected(command, status)) {
		operation->failure.outcome = OUTCOME_KNOWN;
		if (status == BATCH_NO_STATUS)
			return operation_fail(operation, ERROR_UNEXPECTED_STATUS,
			                      "APDU %zu of %zu got one byte and no status word",
			                      batch->answered, batch->count);
		return operation_fail(operation, ERROR_UNEXPECTED_STATUS,
		                      "APDU %zu of %zu got the unexpected status word %04X",
		                      batch->answered, batch->count, status);
	}
	return send_next(batch);
}

static enum step batch_step(struct operation *operation, const struct reader_reply *in)
{
	struct batch *batch = container_of(operation, struct batch, operation);
	enum step step;

	if (!in)
		return batch_check(batch) ? send_next(batch) : STEP_FAILED;
	step = exchange_step(&batch->exchange, operation, in);
	return step == STEP_DONE ? on_answered(batch) : step;
}

void batch_init(struct batch *batch, struct card *card, bool follow)
{
	batch->operation = (struct operation){ .step = batch_step };
	batch->card = card;
	batch->follow = follow;
}

void batch_done(struct batch *batch)
{
	buffer_done(&batch->responses);
}
