/* Opens, loses and closes the connection, and sends requests over it. */
#include "core/connection.h"

#include <errno.h>
#include <stdlib.h>
#include <string.h>
#include <time.h>

#include "frame.h"
#include "slot.h"
#include "text.h"

#define RESPONSE_TIMEOUT_DEFAULT_MS 10000
#define FRAMES_PER_SEND 16

uint64_t clock_ms(void)
{
	struct timespec now;

	clock_gettime(CLOCK_MONOTONIC, &now);
	return (uint64_t)now.tv_sec * 1000 + now.tv_nsec / 1000000;
}

struct slotd *slotd_new(const char *socket_path, const char *program)
{
	struct slotd *slotd = calloc(1, sizeof(*slotd));

	if (!slotd)
		return NULL;
	if (!socket_path)
		socket_path = secure_getenv("SLOTD_SOCKET");
	slotd->path = strdup(socket_path && *socket_path ? socket_path : DEFAULT_SOCKET_PATH);
	if (!slotd->path) {
		free(slotd);
		return NULL;
	}
	if (!program)
		program = program_invocation_short_name;
	text_copy_printable(slotd->program, sizeof(slotd->program), program, strlen(program));
	slotd->references = 1;
	slotd->response_timeout_ms = RESPONSE_TIMEOUT_DEFAULT_MS;
	slotd->probed_ms = NEVER;
	stream_init(&slotd->stream);
	TAILQ_INIT(&slotd->pending);
	TAILQ_INIT(&slotd->finished);
	LIST_INIT(&slotd->slots);
	return slotd;
}

struct slotd *connection_ref(struct slotd *slotd)
{
	slotd->references++;
	return slotd;
}

void connection_unref(struct slotd *slotd)
{
	if (--slotd->references > 0)
		return;
	subscription_clear(&slotd->subscription);
	free(slotd->path);
	free(slotd);
}

void connection_notify(struct slotd *slotd, const struct slotd_error *error)
{
	if (slotd->on_connection && !slotd->closed)
		slotd->on_connection(error, slotd->connection_data);
}

static void connection_fail_all(struct slotd *slotd, const struct error *error)
{
	while (!TAILQ_EMPTY(&slotd->pending))
		request_fail(TAILQ_FIRST(&slotd->pending), error);
	slots_note_disconnection(slotd);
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
	text_copy_printable(slotd->daemon_version, sizeof(slotd->daemon_version),
	                    welcome->daemon_version, strlen(welcome->daemon_version));
	slotd->welcomed = true;
	connection_notify(slotd, NULL);
}

/* Puts Hello ahead of the pending requests, so that all leave in one send. */
static bool connection_queue_hello(struct slotd *slotd)
{
	static const struct call call = {
		.result = SLOTD__REPLY__RESULT_WELCOME,
		.convert = convert_nothing,
		.finish = hello_finish,
	};
	Slotd__Request wire = SLOTD__REQUEST__INIT;
	Slotd__Hello hello = SLOTD__HELLO__INIT;
	struct slotd_request *request;

	hello.version = PROTOCOL_VERSION;
	hello.program = slotd->program;
	wire.call_case = SLOTD__REQUEST__CALL_HELLO;
	wire.hello = &hello;
	request = request_new(slotd, &call, &wire);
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
 * A daemon that restarts while we are idle is noticed only by the next send. That request has
 * reached nobody, so it may go to the new daemon, unless it builds on what the old one knew.
 */
static void connection_keep_unsent(struct slotd *slotd, const struct error *error)
{
	struct slotd_request *request, *next;
	struct error stale;

	error_set(&stale, SLOTD_ERROR_STALE, STALE_MESSAGE);
	for (request = TAILQ_FIRST(&slotd->pending); request; request = next) {
		next = TAILQ_NEXT(request, link);
		/* A cancelled one's Cancel would come too late to keep it from the card. */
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
	slots_note_disconnection(slotd);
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
	subscription_note_disconnection(&slotd->subscription);
	if (!TAILQ_EMPTY(&slotd->pending))
		connection_send(slotd);
	connection_notify(slotd, &error->public);
	request_deliver_all(slotd);
}

static void connection_end(struct slotd *slotd)
{
	struct error error;

	error_set(&error, SLOTD_ERROR_CANCELLED, "the connection was closed");
	error.public.outcome = SLOTD_OUTCOME_UNKNOWN;
	slotd->closed = true;
	stream_done(&slotd->stream);
	subscription_clear(&slotd->subscription);
	connection_fail_all(slotd, &error);
	request_deliver_all(slotd);
	connection_unref(slotd);
}

void slotd_close(struct slotd *slotd)
{
	if (!slotd)
		return;
	stream_break(&slotd->stream);
	connection_end(slotd);
}

void slotd_abandon(struct slotd *slotd)
{
	if (!slotd)
		return;
	slotd->abandoned = true;
	connection_end(slotd);
}

const struct slotd_error *slotd_last_error(const struct slotd *slotd)
{
	return error_get(&slotd->last_error);
}

const char *slotd_get_socket_path(const struct slotd *slotd)
{
	return slotd->path;
}

const char *slotd_get_daemon_version(const struct slotd *slotd)
{
	return slotd->daemon_version;
}

void slotd_set_response_timeout(struct slotd *slotd, unsigned timeout_ms)
{
	slotd->response_timeout_ms = timeout_ms ? timeout_ms : RESPONSE_TIMEOUT_DEFAULT_MS;
}

void slotd_set_connection_callback(struct slotd *slotd, slotd_connection_fn *callback, void *data)
{
	slotd->on_connection = callback;
	slotd->connection_data = data;
}
