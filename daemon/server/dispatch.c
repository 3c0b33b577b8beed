/* The rules of the conversation: Hello first, unique ids, limits, cancelling. */
#include "server/dispatch.h"

#include <string.h>

#include "frame.h"
#include "server/calls/calls.h"
#include "server/handle.h"
#include "text.h"
#include "turn/transaction.h"

/* A connection may always have one request this small, whatever its user's other connections do. */
#define MODEST_REQUEST_MEMORY 4096
#define GROUPS_MAX 1024

static bool may_act_for_others(uid_t uid)
{
	return uid == 0 || uid == config_current()->bridge_uid;
}

/* Runs before the Hello becomes a request, so that the bridge's user is not charged for it. */
static bool take_credentials(struct connection *connection, const Slotd__Credentials *credentials)
{
	if (!may_act_for_others(connection->peer.uid))
		connection_refuse(connection, ERROR_DENIED,
		                  "only root and the bridge-user of slotd.conf may act for another "
		                  "program");
	else if (credentials->n_groups > GROUPS_MAX || credentials->uid == (uint32_t)-1 ||
	         credentials->pid > INT32_MAX)
		connection_refuse(connection, ERROR_INVALID,
		                  "the credentials are no user's, or have over %d groups",
		                  GROUPS_MAX);
	else if (!connection_act_for(connection, credentials))
		connection_refuse(connection, ERROR_LIMIT,
		                  "user %lu has too many connections to slotd; close some",
		                  (unsigned long)credentials->uid);
	return connection->state == CONNECTION_OPEN;
}

static void call_hello(struct request *request)
{
	struct connection *connection = request->connection;
	const Slotd__Hello *hello = request->message->hello;
	Slotd__Reply reply = SLOTD__REPLY__INIT;
	Slotd__Welcome welcome = SLOTD__WELCOME__INIT;

	if (connection->greeted) {
		request_fail(request, ERROR_INVALID, "Hello comes only once");
		return;
	}
	if (*hello->program)
		text_copy_printable(connection->peer.program, PROGRAM_NAME_SIZE, hello->program,
		                    strlen(hello->program));
	if (hello->version < PROTOCOL_VERSION) {
		request_fail(request, ERROR_VERSION,
		             "this daemon speaks version %d; set Hello.version", PROTOCOL_VERSION);
		connection_hang_up(connection);
		return;
	}
	connection->greeted = true;
	welcome.version = PROTOCOL_VERSION;
	welcome.daemon_version = (char *)SLOTD_VERSION;
	welcome.max_frame_size = FRAME_BODY_MAX;
	welcome.on_behalf = hello->on_behalf_of != NULL;
	welcome.max_requests = REQUESTS_MAX;
	reply.result_case = SLOTD__REPLY__RESULT_WELCOME;
	reply.welcome = &welcome;
	request_reply(request, &reply);
}

static void call_cancel(struct request *request)
{
	struct connection *connection = request->connection;
	uint32_t id = request->message->cancel->id;
	struct request *target = request_find(connection, id);

	if (target && target != request)
		request_cancel(target, ERROR_CANCELLED, true);
	handle_close(handle_find(connection, HANDLE_SUBSCRIPTION, id));
	handle_close(handle_find(connection, HANDLE_TRACE, id));
	request_reply_empty(request);
}

static const struct call {
	void (*handle)(struct request *request);
	/* The call releases something, so it runs despite any limit or a closed connection. */
	bool frees_room;
} calls[] = {
	[SLOTD__REQUEST__CALL_HELLO] = { call_hello, true },
	[SLOTD__REQUEST__CALL_CANCEL] = { call_cancel, true },
	[SLOTD__REQUEST__CALL_LIST] = { call_list },
	[SLOTD__REQUEST__CALL_SUBSCRIBE] = { call_subscribe },
	[SLOTD__REQUEST__CALL_WAIT_CARD] = { call_wait_card },
	[SLOTD__REQUEST__CALL_BEGIN] = { call_begin },
	[SLOTD__REQUEST__CALL_END] = { call_end, true },
	[SLOTD__REQUEST__CALL_TRANSMIT] = { call_transmit },
	[SLOTD__REQUEST__CALL_RESET] = { call_reset },
	[SLOTD__REQUEST__CALL_ATTACH] = { call_attach },
	[SLOTD__REQUEST__CALL_DETACH] = { call_detach, true },
	[SLOTD__REQUEST__CALL_GET_READER_INFO] = { call_get_reader_info },
	[SLOTD__REQUEST__CALL_SET_LEDS] = { call_set_leds },
	[SLOTD__REQUEST__CALL_BEEP] = { call_beep },
	[SLOTD__REQUEST__CALL_VOLTAGE] = { call_voltage },
	[SLOTD__REQUEST__CALL_BUTTON] = { call_button },
	[SLOTD__REQUEST__CALL_ESCAPE] = { call_escape },
	[SLOTD__REQUEST__CALL_PARAMETERS] = { call_parameters },
	[SLOTD__REQUEST__CALL_GET_STATUS] = { call_get_status },
	[SLOTD__REQUEST__CALL_GET_METRICS] = { call_get_metrics },
	[SLOTD__REQUEST__CALL_START_TRACE] = { call_start_trace },
	[SLOTD__REQUEST__CALL_GET_RECORDING] = { call_get_recording },
	[SLOTD__REQUEST__CALL_GET_SLOT] = { call_get_slot },
	[SLOTD__REQUEST__CALL_EVICT] = { call_evict },
	[SLOTD__REQUEST__CALL_ENTER_PIN] = { call_enter_pin },
	[SLOTD__REQUEST__CALL_LIST_CHIPS] = { call_list_chips },
	[SLOTD__REQUEST__CALL_IDENTIFY_CHIP] = { call_identify_chip },
	[SLOTD__REQUEST__CALL_MEMORY] = { call_memory },
};

static bool check_limits(struct request *request)
{
	struct connection *connection = request->connection;
	const struct quota *quota = connection->quota;
	bool modest = connection->request_count == 1 && request->memory <= MODEST_REQUEST_MEMORY;

	/* A holder must be able to go on, however many of its own transactions wait behind it. */
	if (connection->request_count + handle_count(connection, HANDLE_TRANSACTION) >
	    REQUESTS_MAX * (request->message->transaction ? 2 : 1))
		request_fail(
			request, ERROR_LIMIT,
			"a connection has at most %d unanswered requests and open transactions; "
			"wait for a reply",
			REQUESTS_MAX);
	else if (!modest && (quota->requests > USER_REQUESTS_MAX || quota_is_overdrawn(quota)))
		request_fail(
			request, ERROR_LIMIT,
			"a user has at most %d unanswered requests, in %d MiB; wait for a reply",
			USER_REQUESTS_MAX, USER_MEMORY_MAX >> 20);
	else
		return true;
	return false;
}

static void dispatch(struct request *request)
{
	struct connection *connection = request->connection;
	size_t number = request->message->call_case;
	const struct call *call = number < ARRAY_SIZE(calls) ? &calls[number] : NULL;

	if (connection->stopping) {
		request_fail(request, ERROR_SHUTDOWN, "the daemon is stopping");
	} else if (!connection->greeted && number != SLOTD__REQUEST__CALL_HELLO) {
		request_fail(request, ERROR_INVALID, "the first request must be Hello");
		connection_hang_up(connection);
	} else if (!call || !call->handle) {
		request_fail(request, ERROR_NOT_SUPPORTED,
		             "slotd " SLOTD_VERSION " does not know this call; upgrade the daemon");
	} else if (!call->frees_room && connection_is_given_up(connection)) {
		request_fail(request, ERROR_CANCELLED, "the client has closed the connection");
	} else if (call->frees_room || check_limits(request)) {
		call->handle(request);
	}
}

static void on_received(struct connection *connection, Slotd__Request *message)
{
	uint32_t id = message->id;
	struct request *request;

	/* The client could not tell the reply to such an id from another request's. */
	if (id == 0 || request_find(connection, id) || handle_find_any(connection, id)) {
		frame_message_free(message);
		connection_refuse(connection, ERROR_INVALID,
		                  "request id %lu is %s; give each request an id of its own",
		                  (unsigned long)id, id ? "in use" : "reserved");
		return;
	}
	if (!connection->greeted && message->call_case == SLOTD__REQUEST__CALL_HELLO &&
	    message->hello->on_behalf_of &&
	    !take_credentials(connection, message->hello->on_behalf_of)) {
		frame_message_free(message);
		return;
	}
	request = request_new(connection, message);
	if (request)
		dispatch(request);
	else
		connection_refuse(connection, ERROR_LIMIT, "the daemon is out of memory");
}

void dispatch_stop(struct connection *connection, enum error code)
{
	connection->stopping = true;
	list_for_each_safe (struct request, request, &connection->requests, link) {
		if (request->job.transaction && !request->job.spares_card)
			transaction_abandon(request->job.transaction);
		/*
		 * Only a stopping daemon aborts a command. That of a client that has gone may
		 * finish.
		 */
		request_cancel(request, code, code == ERROR_SHUTDOWN);
	}
	list_for_each_safe (struct handle, handle, &connection->handles, link)
		handle_close(handle);
}

static void on_closed(struct connection *connection)
{
	dispatch_stop(connection, ERROR_CANCELLED);
}

const struct connection_handler dispatch_handler = {
	.received = on_received,
	.drained = subscription_catch_up_soon,
	.replying = subscription_catch_up,
	.closed = on_closed,
};
