/* Transmit, GetSlot, Reset and Parameters. */
#include "card/batch.h"
#include "card/parameters.h"
#include "server/access.h"
#include "server/calls/calls.h"
#include "slot/statistics.h"

static bool read_command(struct request *request, size_t index, struct batch_command *to)
{
	const Slotd__Transmit *transmit = request->message->transmit;
	const Slotd__Command *from = transmit->commands[index];
	const char *defect = transmit->raw
	                             ? apdu_parse_raw(&to->apdu, from->apdu.data, from->apdu.len)
	                             : apdu_parse(&to->apdu, from->apdu.data, from->apdu.len);

	if (from->n_expect > BATCH_PATTERNS_MAX) {
		request_fail(request, ERROR_LIMIT, "APDU %zu expects more than %d status patterns",
		             index + 1, BATCH_PATTERNS_MAX);
		return false;
	}
	for (size_t i = 0; !defect && i < from->n_expect; i++) {
		const Slotd__StatusPattern *pattern = from->expect[i];

		if ((pattern->value | pattern->ignore) > UINT16_MAX)
			defect = "a status pattern has more than 16 bits";
		to->patterns[to->pattern_count++] =
			(struct status_pattern){ pattern->value, pattern->ignore };
	}
	if (defect)
		request_fail(request, ERROR_INVALID, "APDU %zu is malformed: %s", index + 1,
		             defect);
	return !defect;
}

static void on_transmitted(struct request *request)
{
	const struct batch *batch = request->state;
	Slotd__Response each[BATCH_COMMANDS_MAX], *pointers[BATCH_COMMANDS_MAX];
	Slotd__Responses responses = SLOTD__RESPONSES__INIT;
	Slotd__Reply reply = SLOTD__REPLY__INIT;

	for (size_t i = 0; i < batch->answered; i++) {
		int status;

		slotd__response__init(&each[i]);
		each[i].data.data = batch_response(batch, i, &each[i].data.len, &status);
		each[i].no_status = status == BATCH_NO_STATUS;
		each[i].sw = each[i].no_status ? 0 : status;
		pointers[i] = &each[i];
	}
	request->job.statistics->commands += batch->answered;
	responses.responses = pointers;
	responses.n_responses = batch->answered;
	reply.result_case = SLOTD__REPLY__RESULT_RESPONSES;
	reply.responses = &responses;
	request_reply(request, &reply);
}

static void release_batch(void *state)
{
	batch_done(state);
}

/* The protocol is not settled while an earlier request of the same client may still change it. */
static bool protocol_is_settled(const struct request *request, const struct slot *slot)
{
	return slot->view.state == CARD_READY && !slot_is_changing_power(slot) &&
	       request->connection->request_count == 1;
}

void call_transmit(struct request *request)
{
	const Slotd__Transmit *transmit = request->message->transmit;
	size_t count = transmit->n_commands;
	unsigned rights = 0;
	struct batch *batch;
	struct slot *slot;

	if (count == 0 || count > BATCH_COMMANDS_MAX) {
		request_fail(request, count ? ERROR_LIMIT : ERROR_INVALID,
		             "a request takes 1 to %d APDUs; send more in a transaction",
		             BATCH_COMMANDS_MAX);
		return;
	}
	batch = request_allocate_state(request, sizeof(*batch) + count * sizeof(batch->commands[0]),
	                               release_batch);
	if (!batch)
		return;
	for (; batch->count < count; batch->count++) {
		if (!read_command(request, batch->count, &batch->commands[batch->count]))
			return;
		rights |= access_needed_for_apdu(&batch->commands[batch->count].apdu);
	}
	slot = request_find_card_slot(request, RIGHT_TRANSMIT);
	if (!slot || !request_check_rights(request, slot->view.name, rights))
		return;
	batch_init(batch, &slot->card, transmit->follow);
	/* A request that is certain to fail must not end another's turn or session first. */
	if (protocol_is_settled(request, slot) && !batch_check(batch)) {
		request_fail(request, ERROR_NOT_SUPPORTED, "%s", batch->operation.failure.message);
		return;
	}
	request->job.needs_card = true;
	request->job.operation = &batch->operation;
	request_submit(request, on_transmitted);
}

void call_get_slot(struct request *request)
{
	request->job.only_looks = true;
	if (request_find_card_slot(request, RIGHT_HOLD))
		request_submit(request, request_reply_slot);
}

void call_reset(struct request *request)
{
	const Slotd__Reset *reset = request->message->reset;

	if (!request_check_enum(request, "disposition", reset->disposition,
	                        DISPOSITION_POWER_CYCLE) ||
	    !request_check_enum(request, "protocol", reset->protocol, PROTOCOL_T1) ||
	    !request_find_card_slot(request, RIGHT_TRANSMIT))
		return;
	request->job.needs_card = true;
	request->job.disposition = (enum disposition)reset->disposition;
	request->job.protocol = (enum protocol)reset->protocol;
	request_submit(request, request_reply_slot);
}

static void on_parameters(struct request *request)
{
	struct parameters_query *query = request->state;
	Slotd__ProtocolParameters parameters = SLOTD__PROTOCOL_PARAMETERS__INIT;
	Slotd__Reply reply = SLOTD__REPLY__INIT;

	if (!request->job.failure.code) {
		parameters.protocol = (Slotd__Protocol)query->protocol;
		parameters.data = (ProtobufCBinaryData){ query->size, query->data };
		reply.result_case = SLOTD__REPLY__RESULT_PARAMETERS;
		reply.parameters = &parameters;
	}
	request_reply(request, &reply);
}

void call_parameters(struct request *request)
{
	bool reset = request->message->parameters->reset;
	struct slot *slot = request_find_card_slot(request, RIGHT_TRANSMIT);
	struct parameters_query *query =
		slot ? request_allocate_state(request, sizeof(*query), NULL) : NULL;

	if (!query)
		return;
	parameters_query_init(query, &slot->card, reset);
	request->job.needs_card = true;
	request->job.spares_card = !reset;
	request->job.operation = &query->operation;
	request_submit(request, on_parameters);
}
