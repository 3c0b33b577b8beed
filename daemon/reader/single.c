/* One command, one reply. */
#include "reader/single.h"

#include "base/list.h"

static enum step single_step(struct operation *operation, const struct reader_reply *in)
{
	struct single *single = container_of(operation, struct single, operation);

	if (!in)
		return STEP_SEND;
	/* Readers may "fail" GetSlotStatus on an empty slot, which still says what was asked. */
	if (operation->command.verb == READER_STATUS)
		return STEP_DONE;
	if (in->failed)
		return operation_fail_reply(operation, in);
	if (buffer_append(&single->answer, in->data, in->size) < 0)
		return operation_fail(operation, ERROR_LIMIT, "no memory for the reader's answer");
	return STEP_DONE;
}

void single_init(struct single *single, struct reader_command command)
{
	*single = (struct single){ .operation = { .step = single_step, .command = command } };
}

void single_done(struct single *single)
{
	buffer_done(&single->answer);
}
