/* Sends APDUs, singly and in batches. */
#include "transmit.h"

#include <stdlib.h>
#include <string.h>

#include "frame.h"
#include "slot.h"

struct batch_entry {
	Slotd__Command command; /* It comes first, so that a command can be cast to its entry. */
	Slotd__StatusPattern patterns[SLOTD_EXPECT_MAX];
	Slotd__StatusPattern *expect[SLOTD_EXPECT_MAX];
	uint8_t apdu[];
};

struct slotd_batch {
	Slotd__Command *commands[SLOTD_BATCH_MAX];
	size_t count;
	enum slotd_code failure;
	const char *reason;
};

struct slotd_batch *slotd_batch_new(void)
{
	return calloc(1, sizeof(struct slotd_batch));
}

void slotd_batch_free(struct slotd_batch *batch)
{
	for (size_t i = 0; batch && i < batch->count; i++) {
		explicit_bzero(batch->commands[i]->apdu.data, batch->commands[i]->apdu.len);
		free(batch->commands[i]);
	}
	free(batch);
}

static enum slotd_code batch_spoil(struct slotd_batch *batch, enum slotd_code code,
                                   const char *reason)
{
	if (batch->failure == SLOTD_OK) {
		batch->failure = code;
		batch->reason = reason;
	}
	return code;
}

enum slotd_code slotd_batch_add(struct slotd_batch *batch, const void *apdu, size_t size)
{
	struct batch_entry *entry;

	if (!apdu || size > FRAME_BODY_MAX)
		return batch_spoil(batch, SLOTD_ERROR_INVALID, "an APDU is NULL or far too long");
	if (batch->count == SLOTD_BATCH_MAX)
		return batch_spoil(
			batch, SLOTD_ERROR_LIMIT,
			"a batch holds at most 256 APDUs; send several in a transaction");
	entry = malloc(sizeof(*entry) + size);
	if (!entry)
		return batch_spoil(batch, SLOTD_ERROR_LIMIT, "out of memory");
	slotd__command__init(&entry->command);
	entry->command.apdu = (ProtobufCBinaryData){ size, memcpy(entry->apdu, apdu, size) };
	entry->command.expect = entry->expect;
	batch->commands[batch->count++] = &entry->command;
	return SLOTD_OK;
}

enum slotd_code slotd_batch_expect(struct slotd_batch *batch, uint16_t sw, uint16_t ignore)
{
	Slotd__StatusPattern *pattern;
	struct batch_entry *entry;

	if (batch->count == 0)
		return batch_spoil(batch, SLOTD_ERROR_INVALID,
		                   "a status word was expected before any APDU was added");
	entry = (struct batch_entry *)batch->commands[batch->count - 1];
	if (entry->command.n_expect == SLOTD_EXPECT_MAX)
		return batch_spoil(batch, SLOTD_ERROR_LIMIT,
		                   "an APDU can expect at most 16 status words");
	pattern = &entry->patterns[entry->command.n_expect];
	slotd__status_pattern__init(pattern);
	pattern->value = sw;
	pattern->ignore = ignore;
	entry->expect[entry->command.n_expect++] = pattern;
	return SLOTD_OK;
}

static const void *convert_response(struct result *result, const void *wire)
{
	const Slotd__Response *from = wire;
	struct slotd_response response = { bytes_from_wire(from->data), from->data.len, from->sw,
		                           from->no_status };

	return RESULT_ADD(result, response);
}

const void *convert_only_response(struct result *result, const void *wire)
{
	const Slotd__Responses *from = wire;

	return from->n_responses == 1 ? convert_response(result, from->responses[0]) : NULL;
}

static const void *convert_responses(struct result *result, const void *wire)
{
	const Slotd__Responses *from = wire;
	struct slotd_responses responses = {
		.responses = result_add_array(result, from->responses, from->n_responses,
		                              convert_response),
		.count = from->n_responses,
	};

	return RESULT_ADD(result, responses);
}

static struct slotd_request *transmit_start(struct slotd_slot *slot, const struct call *call,
                                            Slotd__Command *const *commands, size_t count,
                                            unsigned flags)
{
	Slotd__Request wire = SLOTD__REQUEST__INIT;
	Slotd__Transmit transmit = SLOTD__TRANSMIT__INIT;

	if (flags & ~(SLOTD_TRANSMIT_FOLLOW | SLOTD_TRANSMIT_RAW))
		return request_refuse_flags(slot->slotd);
	transmit.commands = (Slotd__Command **)commands;
	transmit.n_commands = count;
	transmit.follow = !!(flags & SLOTD_TRANSMIT_FOLLOW);
	transmit.raw = !!(flags & SLOTD_TRANSMIT_RAW);
	wire.call_case = SLOTD__REQUEST__CALL_TRANSMIT;
	wire.transmit = &transmit;
	return slot_start(slot, call, &wire);
}

struct slotd_request *slotd_transmit_async(struct slotd_slot *slot, const void *apdu, size_t size,
                                           unsigned flags)
{
	static const struct call call = {
		.traits = CALL_CARD_COMMAND,
		.result = SLOTD__REPLY__RESULT_RESPONSES,
		.convert = convert_only_response,
	};
	Slotd__Command command = SLOTD__COMMAND__INIT;
	Slotd__Command *commands[] = { &command };

	if (!apdu || size > FRAME_BODY_MAX)
		return request_refuse(slot->slotd, SLOTD_ERROR_INVALID,
		                      "the APDU is NULL or far too long");
	command.apdu = (ProtobufCBinaryData){ size, (uint8_t *)apdu };
	return transmit_start(slot, &call, commands, 1, flags);
}

enum slotd_code slotd_transmit(struct slotd_slot *slot, const void *apdu, size_t size,
                               unsigned flags, const struct slotd_response **ret)
{
	return request_run(slot->slotd, slotd_transmit_async(slot, apdu, size, flags), ret);
}

const struct slotd_response *slotd_request_get_response(const struct slotd_request *request)
{
	return request_value(request, convert_only_response);
}

struct slotd_request *slotd_transmit_batch_async(struct slotd_slot *slot,
                                                 const struct slotd_batch *batch, unsigned flags)
{
	static const struct call call = {
		.traits = CALL_CARD_COMMAND,
		.result = SLOTD__REPLY__RESULT_RESPONSES,
		.convert = convert_responses,
	};

	if (batch->failure != SLOTD_OK)
		return request_refuse(slot->slotd, batch->failure, "%s", batch->reason);
	return transmit_start(slot, &call, batch->commands, batch->count, flags);
}

enum slotd_code slotd_transmit_batch(struct slotd_slot *slot, const struct slotd_batch *batch,
                                     unsigned flags, const struct slotd_responses **ret)
{
	return request_run(slot->slotd, slotd_transmit_batch_async(slot, batch, flags), ret);
}

const struct slotd_responses *slotd_request_get_responses(const struct slotd_request *request)
{
	return request_value(request, convert_responses);
}
