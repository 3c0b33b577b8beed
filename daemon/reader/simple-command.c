/* One command, one reply. */
#include "reader/simple-command.h"

#include "base/list.h"

static enum step simple_command_step(struct operation *operation, const struct reader_reply *in)
{
	struct simple_command *simple = container_of(operation, struct simple_command, operation);

	if (!in)
		return STEP_SEND;
	/* A reader may fail GetSlotStatus on an empty slot, but the reply still has the status. */
	if (operation->command.verb == READER_STATUS)
		return STEP_DONE;
	if (in->failed)
		return operation_fail_reply(operation, in);
	if (buffer_append(&simple->answer, in->data, in->size) < 0)
		return operation_fail(operation, ERROR_LIMIT, "no memory for the reader's answer");
	return STEP_DONE;
}

void simple_command_init(struct simple_command *simple, struct reader_command command)
{
	*simple = (struct simple_command){ .operation = { .step = simple_command_step,
		                                          .command = command } };
}

void simple_command_done(struct simple_command *simple)
{
	buffer_done(&simple->answer);
}
