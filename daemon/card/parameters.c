/* GetParameters and ResetParameters (CCID 1.1, 6.1.5 and 6.1.6). */
#include "card/parameters.h"

#include <string.h>

#include "base/list.h"

static enum step parameters_step(struct operation *operation, const struct reader_reply *in)
{
	struct parameters_query *query =
		container_of(operation, struct parameters_query, operation);
	size_t size;

	if (!in)
		return operation_send(operation,
		                      (struct reader_command){
					      .verb = query->reset ? READER_RESET_PARAMETERS
		                                                   : READER_GET_PARAMETERS,
				      });
	if (in->failed)
		return operation_fail_reply(operation, in);

	/* ResetParameters puts the reader back at its defaults, so the card must restart too. */
	query->card->power.restart_wanted = query->reset;
	query->protocol = in->protocol;
	size = in->protocol == PROTOCOL_T0 ? 5 : sizeof(query->data);
	query->size = in->size < size ? in->size : size;
	if (query->size > 0)
		memcpy(query->data, in->data, query->size);
	return STEP_DONE;
}

void parameters_query_init(struct parameters_query *query, struct card *card, bool reset)
{
	*query = (struct parameters_query){
		.operation.step = parameters_step,
		.card = card,
		.reset = reset,
	};
}
