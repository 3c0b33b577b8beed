/* The life of a request: packed, pending, finished, and delivered exactly once. */
#include "core/request.h"

#include <stdlib.h>
#include <string.h>

#include "core/connection.h"
#include "frame.h"
#include "slot.h"
#include "text.h"

static const struct call plain_call;

void stamp_set(struct stamp *stamp, const char *slot, uint64_t card_id, uint32_t epoch,
               bool used_by_other)
{
	text_copy_printable(stamp->slot, sizeof(stamp->slot), slot, strlen(slot));
	stamp->public = (struct slotd_stamp){ stamp->slot, card_id, epoch, used_by_other };
}

const struct slotd_stamp *stamp_get(const struct stamp *stamp)
{
	return stamp->public.slot ? &stamp->public : NULL;
}

struct slotd_request *request_find(const struct slotd *slotd, uint32_t id)
{
	struct slotd_request *request;

	TAILQ_FOREACH (request, &slotd->pending, link)
		if (request->id == id)
			return request;
	return NULL;
}

static bool id_is_taken(const struct slotd *slotd, uint32_t id)
{
	return id == slotd->subscription.id || request_find(slotd, id) || slots_use_id(slotd, id);
}

static uint32_t next_id(struct slotd *slotd)
{
	do {
		if (++slotd->last_id == 0) {
			slotd->last_id = 1;
			slotd->ids_wrapped = true;
		}
	} while (slotd->ids_wrapped && id_is_taken(slotd, slotd->last_id));
	return slotd->last_id;
}

static struct slotd_request *request_allocate(struct slotd *slotd, const struct call *call)
{
	struct slotd_request *request = calloc(1, sizeof(*request));

	if (!request)
		return NULL;
	request->slotd = connection_ref(slotd);
	request->call = call;
	request->id = next_id(slotd);
	request->due_ms = clock_ms();
	TAILQ_INSERT_TAIL(&slotd->pending, request, link);
	return request;
}

void request_drop_frame(struct slotd_request *request)
{
	if (request->frame)
		explicit_bzero(request->frame, request->frame_size);
	free(request->frame);
	request->frame = NULL;
}

static void request_destroy(struct slotd_request *request)
{
	result_free(request->result);
	free(request->context);
	connection_unref(request->slotd);
	free(request);
}

static void request_finish(struct slotd_request *request)
{
	TAILQ_REMOVE(&request->slotd->pending, request, link);
	request_drop_frame(request);
	request->state = REQUEST_FINISHED;
	TAILQ_INSERT_TAIL(&request->slotd->finished, request, link);
}

void request_fail(struct slotd_request *request, const struct error *error)
{
	bool may_have_run = !request->frame && (request->call->traits & CALL_HAS_EFFECT) &&
	                    error->public.outcome != SLOTD_OUTCOME_NOT_SENT;

	error_copy(&request->error, error);
	request->error.public.outcome =
		may_have_run ? SLOTD_OUTCOME_UNKNOWN : SLOTD_OUTCOME_NOT_SENT;
	request_finish(request);
}

struct slotd_request *request_refuse(struct slotd *slotd, enum slotd_code code, const char *format,
                                     ...)
{
	struct slotd_request *request = request_allocate(slotd, &plain_call);
	va_list arguments;

	if (!request)
		return NULL;
	va_start(arguments, format);
	error_setv(&request->error, code, format, arguments);
	va_end(arguments);
	request_finish(request);
	if (slotd->closed) {
		/* No dispatch will come. */
		TAILQ_REMOVE(&slotd->finished, request, link);
		request->state = REQUEST_DONE;
	}
	return request;
}

struct slotd_request *request_refuse_flags(struct slotd *slotd)
{
	return request_refuse(slotd, SLOTD_ERROR_INVALID,
	                      "libslotd " SLOTD_VERSION " does not know one of the flags");
}

struct slotd_request *request_new(struct slotd *slotd, const struct call *call,
                                  Slotd__Request *wire)
{
	struct slotd_request *request = request_allocate(slotd, call);

	if (!request)
		return NULL;
	wire->id = request->id;
	request->transaction = wire->transaction;
	request->frame_size = frame_size(&wire->base);
	if (request->frame_size > FRAME_HEADER_SIZE + FRAME_BODY_MAX) {
		error_set(&request->error, SLOTD_ERROR_LIMIT,
		          "the request has %zu bytes, but at most %d fit; send it in parts",
		          request->frame_size - FRAME_HEADER_SIZE, FRAME_BODY_MAX);
		request_finish(request);
		return request;
	}
	request->frame = malloc(request->frame_size);
	if (!request->frame) {
		TAILQ_REMOVE(&slotd->pending, request, link);
		request_destroy(request);
		return NULL;
	}
	frame_pack(&wire->base, request->frame);
	return request;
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

/* Every member of Reply.result is a pointer to a message, so any of them gives the address. */
static const void *reply_result(const Slotd__Reply *reply)
{
	return reply->welcome;
}

void request_answer(struct slotd_request *request, struct result *result)
{
	const Slotd__Reply *reply = result->message->reply;
	const Slotd__CardStamp *card = reply->card;
	const struct call *call = request->call;

	request->result = result;
	if (card)
		stamp_set(&request->stamp, card->slot, card->card_id, card->epoch,
		          card->used_by_other);
	if (call->convert && reply->result_case == call->result)
		request->value = call->convert(result, reply_result(reply));
	if (result->incomplete)
		request->value = NULL;

	if (reply->error) {
		error_set_from_wire(&request->error, reply->error);
	} else if (call->convert && !request->value) {
		if (result->incomplete)
			error_set_no_memory(&request->error);
		else
			error_set(&request->error, SLOTD_ERROR_BAD_REPLY,
			          "slotd's reply lacks its result");
		request->error.public.outcome = SLOTD_OUTCOME_UNKNOWN;
		/* The daemon may now hold a turn for us that the caller will never end. */
		stream_break(&request->slotd->stream);
	}
	request_finish(request);
}

void request_deliver_all(struct slotd *slotd)
{
	struct slotd_request *request;

	while ((request = TAILQ_FIRST(&slotd->finished))) {
		TAILQ_REMOVE(&slotd->finished, request, link);
		if (request->slot)
			slot_note_result(request->slot, request);
		if (request->call->finish)
			request->call->finish(request);
		request->state = REQUEST_DONE;
		if (request->unowned)
			request_destroy(request);
		else if (request->callback && !slotd->abandoned)
			request->callback(request, request->callback_data);
	}
}

void request_disown(struct slotd *slotd, struct slotd_request *request)
{
	if (!request)
		stream_break(&slotd->stream);
	else if (request->state == REQUEST_DONE)
		request_destroy(request);
	else
		request->unowned = true;
}

static struct slotd_request *cancel_start(struct slotd *slotd, uint32_t id)
{
	Slotd__Request wire = SLOTD__REQUEST__INIT;
	Slotd__Cancel cancel = SLOTD__CANCEL__INIT;

	cancel.id = id;
	wire.call_case = SLOTD__REQUEST__CALL_CANCEL;
	wire.cancel = &cancel;
	return request_start(slotd, &plain_call, &wire);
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

enum slotd_code slotd_ping(struct slotd *slotd)
{
	return request_run(slotd, slotd_ping_async(slotd), NULL);
}

void slotd_request_cancel(struct slotd_request *request)
{
	if (request->state != REQUEST_PENDING || request->cancelled ||
	    (request->call->traits & CALL_UNCANCELLABLE))
		return;
	request->cancelled = true;
	request->due_ms = clock_ms();
	request_cancel_id(request->slotd, request->id);
}

void slotd_request_free(struct slotd_request *request)
{
	if (!request)
		return;
	slotd_request_cancel(request);
	request_disown(request->slotd, request);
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

void slotd_request_set_callback(struct slotd_request *request, slotd_done_fn *callback, void *data)
{
	request->callback = callback;
	request->callback_data = data;
}

void slotd_request_set_progress_callback(struct slotd_request *request, slotd_progress_fn *callback,
                                         void *data)
{
	request->progress = callback;
	request->progress_data = data;
}

bool slotd_request_is_done(const struct slotd_request *request)
{
	return request->state == REQUEST_DONE;
}

bool request_succeeded(const struct slotd_request *request)
{
	return !error_get(&request->error);
}

const void *request_value(const struct slotd_request *request, convert_fn *convert)
{
	bool fits = slotd_request_is_done(request) && request->call->convert == convert;

	return fits ? request->value : NULL;
}

const struct slotd_error *slotd_request_get_error(const struct slotd_request *request)
{
	return slotd_request_is_done(request) ? error_get(&request->error) : NULL;
}

const struct slotd_stamp *slotd_request_get_stamp(const struct slotd_request *request)
{
	return slotd_request_is_done(request) ? stamp_get(&request->stamp) : NULL;
}
