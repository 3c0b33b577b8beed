/* Opens, loses and closes the connection, and sends requests over it. */
#include "core/connection.h"

#include <string.h>

#include "frame.h"
#include "text.h"

#define FRAMES_PER_SEND 16

static void connection_fail_all(struct slotd *slotd, const struct error *error)
{
	while (!TAILQ_EMPTY(&slotd->pending))
		request_fail(TAILQ_FIRST(&slotd->pending), error);
	slotd->listener->disconnected(slotd);
}

static void hello_finish(struct slotd_request *request)
{
	struct slotd *slotd = request->slotd;
	const Slotd__Welcome *welcome = request->value;

	if (!request->result)
		return;
	if (!request_succeeded(request)) {
		connection_lose(slotd, &request->error, false);
		return;
	}
	if (slotd->on_behalf_of && !welcome->on_behalf) {
		error_set(&request->error, SLOTD_ERROR_VERSION,
		          "this slotd takes no connections on behalf of other programs; upgrade "
		          "and restart it");
		connection_lose(slotd, &request->error, false);
		return;
	}
	text_copy_printable(slotd->daemon_version, sizeof(slotd->daemon_version),
	                    welcome->daemon_version, strlen(welcome->daemon_version));
	slotd->welcomed = slotd->ever_welcomed = true;
	if (slotd->on_behalf_of && stream_is_open(&slotd->stream))
		connection_send(slotd);
	client_notify(slotd, NULL);
}

static const struct call hello_call = {
	.result = SLOTD__REPLY__RESULT_WELCOME,
	.convert = convert_nothing,
	.finish = hello_finish,
};

/* Puts Hello ahead of the pending requests, so that all leave in one send. */
static bool connection_queue_hello(struct slotd *slotd)
{
	Slotd__Request wire = SLOTD__REQUEST__INIT;
	Slotd__Hello hello = SLOTD__HELLO__INIT;
	struct slotd_request *request;

	hello.version = PROTOCOL_VERSION;
	hello.program = slotd->program;
	hello.on_behalf_of = slotd->on_behalf_of;
	wire.call_case = SLOTD__REQUEST__CALL_HELLO;
	wire.hello = &hello;
	request = request_new(slotd, &hello_call, &wire);
	if (!request)
		return false;
	request->unowned = true;
	TAILQ_REMOVE(&slotd->pending, request, link);
	TAILQ_INSERT_HEAD(&slotd->pending, request, link);
	return true;
}

static bool connection_open(struct slotd *slotd, struct error *error)
{
	int r;

	if (stream_is_open(&slotd->stream))
		return true;
	r = stream_open(&slotd->stream, slotd->path);
	if (r < 0) {
		error_set_from_connect(error, -r, slotd->path);
		return false;
	}
	if (!connection_queue_hello(slotd)) {
		stream_close(&slotd->stream);
		error_set_no_memory(error);
		return false;
	}
	return true;
}

/* Returns whether the socket took all that it was offered, and there may be more. */
static bool connection_send_some(struct slotd *slotd)
{
	struct slotd_request *requests[FRAMES_PER_SEND], *request;
	struct iovec parts[FRAMES_PER_SEND];
	size_t count = 0, taken, i;

	TAILQ_FOREACH (request, &slotd->pending, link) {
		/* An older daemon would run the request with the rights of this process. */
		if (slotd->on_behalf_of && !slotd->welcomed && request->call != &hello_call)
			break;
		if (!request->frame)
			continue;
		requests[count] = request;
		parts[count] = (struct iovec){ request->frame + request->sent,
			                       request->frame_size - request->sent };
		if (++count == FRAMES_PER_SEND)
			break;
	}
	taken = count ? stream_send(&slotd->stream, parts, count) : 0;
	for (i = 0; i < count && taken >= parts[i].iov_len; i++) {
		taken -= parts[i].iov_len;
		request_drop_frame(requests[i]);
	}
	if (i < count)
		requests[i]->sent += taken;
	stream_want_room(&slotd->stream, i < count);
	return i == FRAMES_PER_SEND;
}

void connection_send(struct slotd *slotd)
{
	struct error error;

	if (!connection_open(slotd, &error)) {
		connection_fail_all(slotd, &error);
		return;
	}
	while (connection_send_some(slotd))
		continue;
}

enum slotd_code slotd_connect(struct slotd *slotd)
{
	slotd->last_error.public.code = SLOTD_OK;
	if (connection_open(slotd, &slotd->last_error))
		connection_send(slotd);
	return slotd->last_error.public.code;
}

static bool connection_has(const struct slotd *slotd, uint32_t id)
{
	return id == 0 || request_find(slotd, id);
}

/*
 * If the daemon restarts while the client is idle, only the next send notices. That request has
 * reached nobody, so it may go to the new daemon, unless it belongs to a transaction or attachment
 * of the old one.
 */
static void connection_keep_unsent(struct slotd *slotd, const struct error *error)
{
	struct slotd_request *request, *next;
	struct error stale;

	error_set(&stale, SLOTD_ERROR_STALE, STALE_MESSAGE);
	for (request = TAILQ_FIRST(&slotd->pending); request; request = next) {
		next = TAILQ_NEXT(request, link);
		/* A cancelled request must not be sent again, as its Cancel would come too late. */
		if (!request->frame || request->carried_over || request->cancelled) {
			request_fail(request, error);
		} else if (!connection_has(slotd, request->transaction) ||
		           !connection_has(slotd, request->depends_on)) {
			request_fail(request, &stale);
		} else {
			request->carried_over = true;
			request->sent = 0;
		}
	}
	slotd->listener->disconnected(slotd);
}

void connection_lose(struct slotd *slotd, const struct error *error, bool retry)
{
	stream_close(&slotd->stream);
	if (retry && slotd->welcomed)
		connection_keep_unsent(slotd, error);
	else
		connection_fail_all(slotd, error);
	slotd->welcomed = false;
	slotd->probed_ms = NEVER;
	if (!TAILQ_EMPTY(&slotd->pending))
		connection_send(slotd);
	client_notify(slotd, &error->public);
	request_deliver_all(slotd);
}

void connection_end(struct slotd *slotd)
{
	struct error error;

	error_set(&error, SLOTD_ERROR_CANCELLED, "the connection was closed");
	error_set_in_doubt(&error, true);
	slotd->closed = true;
	stream_done(&slotd->stream);
	while (!TAILQ_EMPTY(&slotd->paused))
		request_fail(TAILQ_FIRST(&slotd->paused), &error);
	connection_fail_all(slotd, &error);
	request_deliver_all(slotd);
}

struct slotd_request *request_start(struct slotd *slotd, const struct call *call,
                                    Slotd__Request *wire)
{
	struct slotd_request *request;

	if (slotd->closed)
		return request_refuse(slotd, SLOTD_ERROR_DISCONNECTED, "the connection was closed");
	request = request_new(slotd, call, wire);
	if (request && request->state == REQUEST_PENDING)
		connection_send(slotd);
	return request;
}

void request_restart(struct slotd_request *request, Slotd__Request *wire)
{
	request_repack(request, wire);
	if (request->state == REQUEST_PENDING)
		connection_send(request->slotd);
}

static struct slotd_request *cancel_start(struct slotd *slotd, uint32_t id)
{
	static const struct call call;
	Slotd__Request wire = SLOTD__REQUEST__INIT;
	Slotd__Cancel cancel = SLOTD__CANCEL__INIT;

	cancel.id = id;
	wire.call_case = SLOTD__REQUEST__CALL_CANCEL;
	wire.cancel = &cancel;
	return request_start(slotd, &call, &wire);
}

void request_cancel_id(struct slotd *slotd, uint32_t id)
{
	struct slotd_request *request;

	if (id == 0 || !stream_is_open(&slotd->stream))
		return;
	request = cancel_start(slotd, id);
	if (request)
		request->depends_on = id;
	request_disown(slotd, request);
}

/* No request has id 0, so cancelling it is a round trip and nothing else. */
struct slotd_request *slotd_ping_async(struct slotd *slotd)
{
	return cancel_start(slotd, 0);
}

void slotd_request_cancel(struct slotd_request *request)
{
	struct error error;

	if (request->cancelled || (request->call->traits & CALL_UNCANCELLABLE))
		return;
	if (request_is_unsent(request)) {
		request->cancelled = true;
		error_set(&error, SLOTD_ERROR_CANCELLED, "cancelled before it was sent");
		request_fail(request, &error);
	} else if (request->state == REQUEST_PENDING) {
		request->cancelled = true;
		request->due_ms = clock_ms();
		request_cancel_id(request->slotd, request->id);
	} else if (request->call->resume) {
		/*
		 * The request has finished, but its failure must not lead to a pause and a retry.
		 */
		request->cancelled = true;
	}
}

void slotd_request_free(struct slotd_request *request)
{
	if (!request)
		return;
	slotd_request_cancel(request);
	request_disown(request->slotd, request);
}
