/* One step of the event loop: reads messages, hands them out, and watches the daemon's silence. */
#include "core/dispatch.h"

#include <errno.h>
#include <limits.h>
#include <string.h>

static uint64_t earlier(uint64_t a, uint64_t b)
{
	return a < b ? a : b;
}

static void hang_up(struct slotd *slotd, enum slotd_code code, const char *message)
{
	struct error error;

	error_set(&error, code, "%s", message);
	error_set_in_doubt(&error, true);
	connection_lose(slotd, &error, code == SLOTD_ERROR_DISCONNECTED);
}

static void hang_up_on_bad_reply(struct slotd *slotd)
{
	hang_up(slotd, SLOTD_ERROR_BAD_REPLY,
	        "the peer does not speak slotd's protocol; check SLOTD_SOCKET");
}

/* Replies keep their order, so a refusal ahead of Welcome shows that nothing was run. */
static void handle_refusal(struct slotd *slotd, const Slotd__Error *refusal)
{
	struct error error;

	error_set_from_wire(&error, refusal);
	error_set_in_doubt(&error, slotd->welcomed);
	connection_lose(slotd, &error, true);
}

static struct slotd_request *find_sent(const struct slotd *slotd, uint32_t id)
{
	struct slotd_request *request = request_find(slotd, id);

	return request && !request->frame ? request : NULL;
}

/* Returns whether a request has taken the result over. */
static bool handle_reply(struct slotd *slotd, struct result *result)
{
	const Slotd__Reply *reply = result->message->reply;
	struct slotd_request *request = find_sent(slotd, reply->id);

	if (request)
		request_answer(request, result);
	else if (reply->id == 0 && reply->error)
		handle_refusal(slotd, reply->error);
	else
		hang_up_on_bad_reply(slotd);
	return request;
}

static void handle_progress(struct slotd *slotd, const Slotd__Progress *progress)
{
	struct slotd_request *request = find_sent(slotd, progress->id);

	if (request && request->progress && !request->unowned)
		request->progress(progress->done, progress->total, request->progress_data);
}

static void handle_message(struct slotd *slotd, Slotd__Message *message)
{
	struct result *result = result_new(message);
	bool out_of_memory = !result;

	switch (result ? message->kind_case : SLOTD__MESSAGE__KIND__NOT_SET) {
	case SLOTD__MESSAGE__KIND_REPLY:
		if (handle_reply(slotd, result))
			return;
		break;
	case SLOTD__MESSAGE__KIND_PROGRESS:
		handle_progress(slotd, message->progress);
		break;
	case SLOTD__MESSAGE__KIND_EVENT:
	case SLOTD__MESSAGE__KIND_TRACE:
		out_of_memory = !slotd->listener->received(slotd, result);
		break;
	default: /* From a newer daemon. */
		break;
	}
	result_free(result);
	if (out_of_memory)
		hang_up(slotd, SLOTD_ERROR_LIMIT, "out of memory");
}

static void receive(struct slotd *slotd, bool wait)
{
	ssize_t received = stream_receive(&slotd->stream, wait);

	if (received > 0) {
		slotd->heard_ms = clock_ms();
		slotd->probed_ms = NEVER;
	} else if (received == -ENOMEM) {
		hang_up(slotd, SLOTD_ERROR_LIMIT, "out of memory");
	} else if (received < 0) {
		hang_up(slotd, SLOTD_ERROR_DISCONNECTED,
		        "the connection to slotd was lost; see 'systemctl status slotd'");
	}
}

/* A callback may dispatch, reconnect or close, so each round looks at the stream afresh. */
static void handle_input(struct slotd *slotd, bool wait)
{
	if (stream_is_open(&slotd->stream) && !stream_has_frame(&slotd->stream))
		receive(slotd, wait);
	while (stream_has_frame(&slotd->stream)) {
		Slotd__Message *message = stream_take_message(&slotd->stream);

		if (message)
			handle_message(slotd, message);
		else
			hang_up_on_bad_reply(slotd);
		request_deliver_all(slotd);
	}
}

/*
 * Only the daemon knows its timeouts and its queues, so it is trusted to end each request for as
 * long as it shows signs of life. Returns the time at which to ping it, or to give up on a ping.
 */
static uint64_t silence_deadline(const struct slotd *slotd)
{
	unsigned half = slotd->response_timeout_ms / 2 + 1;
	const struct slotd_request *request;
	uint64_t due_ms = NEVER;

	if (slotd->probed_ms != NEVER)
		return slotd->probed_ms + half;
	TAILQ_FOREACH (request, &slotd->pending, link)
		due_ms = earlier(due_ms, request->due_ms);
	if (due_ms == NEVER)
		return NEVER;
	return (due_ms > slotd->heard_ms ? due_ms : slotd->heard_ms) + half;
}

static void handle_silence(struct slotd *slotd)
{
	if (slotd->probed_ms != NEVER) {
		hang_up(slotd, SLOTD_ERROR_UNRESPONSIVE,
		        "slotd does not answer; restart it with 'systemctl restart slotd'");
		return;
	}
	slotd->probed_ms = clock_ms();
	request_disown(slotd, slotd_ping_async(slotd));
}

static struct slotd_request *first_to_resume(const struct slotd *slotd)
{
	struct slotd_request *request, *first = NULL;

	TAILQ_FOREACH (request, &slotd->paused, link)
		if (!first || request->due_ms < first->due_ms)
			first = request;
	return first;
}

static void dispatch(struct slotd *slotd, bool wait)
{
	/* The time is taken first, since a deadline counts only if the socket was read after it. */
	uint64_t now_ms = clock_ms();
	struct slotd_request *paused;

	client_ref(slotd);
	request_deliver_all(slotd);
	if (slotd->stream.wants_room)
		connection_send(slotd);
	handle_input(slotd, wait);
	if (silence_deadline(slotd) <= now_ms)
		handle_silence(slotd);
	if (slotd->listener->deadline(slotd) <= now_ms)
		slotd->listener->due(slotd);
	while ((paused = first_to_resume(slotd)) && paused->due_ms <= now_ms)
		paused->call->resume(paused);
	request_deliver_all(slotd);
	client_unref(slotd);
}

void slotd_dispatch(struct slotd *slotd)
{
	dispatch(slotd, false);
}

int slotd_get_timeout(const struct slotd *slotd)
{
	uint64_t deadline_ms = earlier(silence_deadline(slotd), slotd->listener->deadline(slotd));
	const struct slotd_request *paused = first_to_resume(slotd);
	uint64_t now_ms = clock_ms();

	if (paused)
		deadline_ms = earlier(deadline_ms, paused->due_ms);
	if (!TAILQ_EMPTY(&slotd->finished) || stream_has_frame(&slotd->stream) ||
	    deadline_ms <= now_ms)
		return 0;
	return deadline_ms == NEVER ? -1 : (int)earlier(deadline_ms - now_ms, INT_MAX);
}

int slotd_get_fd(struct slotd *slotd)
{
	int fd = stream_poll_fd(&slotd->stream);

	if (fd >= 0)
		return fd;
	errno = -fd;
	return -1;
}

void slotd_run_once(struct slotd *slotd, int timeout_ms)
{
	int due_ms = slotd_get_timeout(slotd);

	/* Sleeping in the read itself saves a blocking call one of its three system calls. */
	if (timeout_ms < 0 && stream_limit_waits(&slotd->stream, due_ms)) {
		dispatch(slotd, true);
		return;
	}
	if (due_ms >= 0 && (timeout_ms < 0 || due_ms < timeout_ms))
		timeout_ms = due_ms;
	if (timeout_ms != 0)
		stream_wait(&slotd->stream, timeout_ms);
	slotd_dispatch(slotd);
}

enum slotd_code slotd_request_wait(struct slotd_request *request)
{
	while (request->state != REQUEST_DONE)
		slotd_run_once(request->slotd, -1);
	return request->error.public.code;
}

enum slotd_code request_run(struct slotd *slotd, struct slotd_request *request, void *ret)
{
	const void *value = NULL;
	enum slotd_code code = request ? slotd_request_wait(request) : SLOTD_ERROR_LIMIT;

	if (!request)
		error_set_no_memory(&slotd->last_error);
	else if (code != SLOTD_OK)
		error_copy(&slotd->last_error, &request->error);
	else
		slotd->last_error.public.code = SLOTD_OK;

	if (ret && request && request->value) {
		value = request->value;
		request->result = NULL;
	}
	if (ret)
		memcpy(ret, &value, sizeof(value));
	slotd_request_free(request);
	return code;
}

enum slotd_code slotd_ping(struct slotd *slotd)
{
	return request_run(slotd, slotd_ping_async(slotd), NULL);
}
