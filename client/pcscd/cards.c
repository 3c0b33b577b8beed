/* Turns requests into calls on card handles, and their results into replies. */
#include "cards.h"

#include <stdlib.h>
#include <string.h>

#define NUMBER_FIRST 0x10000000
#define NUMBER_LAST 0x7FFFFFFF
/*
 * How long a reply may be held back while its call waits for the turn. A held reply blocks all
 * threads that share the client's context. If the context has other handles, such a thread may be
 * working on one of them, or may even have the transaction that is in the way.
 */
#define HOLD_ALONE_MS 2500
#define HOLD_AMONG_OTHERS_MS 20

uint32_t next_number(void)
{
	/* Start from the clock, since a client may still have an earlier bridge's numbers. */
	static uint32_t last;

	if (last == 0)
		last = NUMBER_FIRST + (uint32_t)(clock_ms() * 1000 % NUMBER_FIRST);
	last = last == NUMBER_LAST ? NUMBER_FIRST : last + 1;
	return last;
}

static void remove_handle(struct cards *cards, struct handle *handle)
{
	LIST_REMOVE(handle, link);
	cards->count--;
	handle_free(handle);
}

static void drop_answer(struct cards *cards, const struct output *output)
{
	if (cards->answer)
		explicit_bzero(cards->answer,
		               output->size < output->capacity ? output->size : output->capacity);
	free(cards->answer);
	cards->answer = NULL;
}

/* ---- Replies ---- */

static void reply_with_answer(struct cards *cards, LONG result, const struct output *output,
                              uint32_t *ret_size)
{
	DWORD size = 0;

	if (result == SCARD_S_SUCCESS)
		result = output_finish(output, &size);
	*ret_size = size;
	connection_reply(cards->connection, result, output->buffer,
	                 result == SCARD_S_SUCCESS ? size : 0);
}

static void reply(struct cards *cards, const struct handle *handle, LONG result)
{
	const struct output *output = &handle->call.output;
	struct message *message = &cards->connection->message;
	union body *body = &message->body;
	bool succeeded = result == SCARD_S_SUCCESS;

	switch (message->command) {
	case COMMAND_CONNECT:
		body->connect.card = succeeded ? handle->id : 0;
		body->connect.protocol = succeeded ? handle->card.protocol : 0;
		break;
	case COMMAND_RECONNECT:
		if (succeeded)
			body->reconnect.protocol = handle->card.protocol;
		break;
	case COMMAND_TRANSMIT:
		/* After a refusal the library tries again with the size that it gets back. */
		if (result == SCARD_E_SHARING_VIOLATION)
			break;
		if (succeeded)
			body->transmit.receive_protocol = handle->card.protocol;
		reply_with_answer(cards, result, output, &body->transmit.receive_size);
		return;
	case COMMAND_CONTROL:
		reply_with_answer(cards, result, output, &body->control.receive_size);
		return;
	case COMMAND_GET_ATTRIBUTE:
		if (succeeded && output->size > output->capacity)
			result = SCARD_E_INSUFFICIENT_BUFFER;
		if (succeeded)
			body->attribute.size = output->size;
		break;
	default:
		break;
	}
	connection_reply(cards->connection, result, NULL, 0);
}

static void start_release(struct handle *handle)
{
	handle_start(handle, &(struct call){ NULL }, card_release, QUEUE_IN_DAEMON, 0);
}

static void check_released(struct cards *cards)
{
	void (*released)(void *data) = cards->released;

	if (cards->count > 0)
		return;
	cards->released = NULL;
	card_types_done(&cards->types);
	released(cards->data);
}

static void on_finished(struct handle_owner *owner, struct handle *handle, LONG result)
{
	struct cards *cards = (struct cards *)owner;

	if (!cards->released)
		reply(cards, handle, result);
	if (handle->call.output.buffer == cards->answer)
		drop_answer(cards, &handle->call.output);
	if (!handle->card.slot)
		remove_handle(cards, handle);
	else if (cards->released)
		start_release(handle);
	if (cards->released)
		check_released(cards);
}

/* ---- Requests ---- */

static void start_connect(struct cards *cards, const union body *body)
{
	struct call call = { .name = body->connect.name,
		             .share_mode = body->connect.share_mode,
		             .protocols = body->connect.protocols };
	LONG result = SCARD_E_NO_MEMORY;
	struct handle *handle = NULL;

	if (cards->count < CARDS_MAX)
		result = handle_new(&cards->owner, &handle);
	if (!handle) {
		connection_reply(cards->connection, result, NULL, 0);
		return;
	}
	handle->id = next_number();
	LIST_INSERT_HEAD(&cards->handles, handle, link);
	cards->count++;
	handle_start(handle, &call, card_connect, QUEUE_IN_DAEMON, 0);
}

static struct output make_answer(struct cards *cards, size_t capacity)
{
	if (capacity > MAX_BUFFER_SIZE_EXTENDED)
		capacity = MAX_BUFFER_SIZE_EXTENDED;
	cards->answer = malloc(capacity + 1);
	return (struct output){ cards->answer, capacity };
}

/* Fills in the call's arguments, and returns its function, or NULL if memory ran out. */
static step_fn *prepare_call(struct cards *cards, struct call *call, enum queueing *ret_queueing)
{
	struct message *message = &cards->connection->message;
	union body *body = &message->body;

	*call = (struct call){ .input = cards->connection->payload,
		               .input_size = message->payload_size };
	*ret_queueing = QUEUE_NEVER;
	switch (message->command) {
	case COMMAND_RECONNECT:
		call->share_mode = body->reconnect.share_mode;
		call->protocols = body->reconnect.protocols;
		call->disposition = body->reconnect.disposition;
		*ret_queueing = QUEUE_IF_RETRIED;
		return card_reconnect;
	case COMMAND_DISCONNECT:
		call->disposition = body->dispose.disposition;
		*ret_queueing = QUEUE_IN_DAEMON;
		return card_disconnect;
	case COMMAND_BEGIN:
		*ret_queueing = QUEUE_IN_TRIES;
		return card_begin;
	case COMMAND_END:
		call->disposition = body->dispose.disposition;
		return card_end;
	case COMMAND_TRANSMIT:
		call->protocols = body->transmit.send_protocol;
		call->output = make_answer(cards, body->transmit.receive_size);
		*ret_queueing = QUEUE_IF_RETRIED;
		return cards->answer ? card_transmit : NULL;
	case COMMAND_CONTROL:
		call->code = body->control.code;
		call->output = make_answer(cards, body->control.capacity);
		return cards->answer ? card_control : NULL;
	case COMMAND_GET_ATTRIBUTE:
		call->code = body->attribute.code;
		call->output = (struct output){ body->attribute.value, body->attribute.size };
		if (call->output.capacity > MAX_BUFFER_SIZE)
			call->output.capacity = MAX_BUFFER_SIZE;
		return card_get_attribute;
	case COMMAND_SET_ATTRIBUTE:
		return card_set_attribute;
	/*
	 * COMMAND_STATUS never waits, because newer libraries lock the table of readers for the
	 * whole process during it.
	 */
	default:
		return card_check_at_once;
	}
}

static struct handle *find_handle(const struct cards *cards, uint32_t id)
{
	struct handle *handle;

	LIST_FOREACH (handle, &cards->handles, link)
		if (handle->id == id)
			return handle;
	return NULL;
}

void cards_serve(struct cards *cards)
{
	const struct message *message = &cards->connection->message;
	enum queueing queueing;
	struct handle *handle;
	step_fn *function;
	struct call call;

	if (message->command == COMMAND_CONNECT) {
		start_connect(cards, &message->body);
		return;
	}
	handle = find_handle(cards, message->body.card);
	function = handle ? prepare_call(cards, &call, &queueing) : NULL;
	if (function)
		handle_start(handle, &call, function, queueing,
		             cards->count == 1 ? HOLD_ALONE_MS : HOLD_AMONG_OTHERS_MS);
	else
		connection_reply(cards->connection,
		                 handle ? SCARD_E_NO_MEMORY : SCARD_E_INVALID_HANDLE, NULL, 0);
}

/* ---- The whole set ---- */

void cards_init(struct cards *cards, struct connection *connection, const struct peer *peer)
{
	*cards = (struct cards){
		.owner = { peer, &cards->types, .finished = on_finished },
		.connection = connection,
		.types = CARD_TYPES_INIT,
	};
}

void cards_done(struct cards *cards)
{
	struct handle *handle, *next;

	for (handle = LIST_FIRST(&cards->handles); handle; handle = next) {
		next = LIST_NEXT(handle, link);
		remove_handle(cards, handle);
	}
	card_types_done(&cards->types);
	free(cards->answer);
}

/* All handles are released together, since one's call may be waiting for another's transaction. */
void cards_release(struct cards *cards, void (*released)(void *data), void *data)
{
	bool under_way = cards->released;
	struct handle *handle, *next;

	cards->released = released;
	cards->data = data;
	if (under_way)
		return;
	cards->count++; /* This keeps `released` from being called inside the loop. */
	for (handle = LIST_FIRST(&cards->handles); handle; handle = next) {
		next = LIST_NEXT(handle, link);
		if (handle->state == HANDLE_IDLE)
			start_release(handle);
		else
			handle_cancel(handle);
	}
	cards->count--;
	check_released(cards);
}

bool cards_are_busy(const struct cards *cards)
{
	const struct handle *handle;

	LIST_FOREACH (handle, &cards->handles, link)
		if (handle->state == HANDLE_RUNNING || card_wants_turn(&handle->card))
			return true;
	return false;
}

DWORD cards_protocol(const struct cards *cards, const struct reader *reader)
{
	const struct handle *handle;

	LIST_FOREACH (handle, &cards->handles, link)
		if (handle->card.slot && strcmp(handle->card.reader.slot, reader->slot) == 0)
			return card_protocol(&handle->card, reader);
	return reader->chosen_protocol;
}
