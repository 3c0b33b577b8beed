/* The life of a request: packed, pending, finished, and delivered exactly once. */
#include "core/request.h"

#include <stdlib.h>
#include <string.h>

#include "frame.h"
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

static uint32_t next_id(struct slotd *slotd)
{
	do {
		if (++slotd->last_id == 0) {
			slotd->last_id = 1;
			slotd->ids_wrapped = true;
		}
	} while (slotd->ids_wrapped && (request_find(slotd, slotd->last_id) ||
	                                slotd->listener->uses_id(slotd, slotd->last_id)));
	return slotd->last_id;
}

static struct slotd_request *request_allocate(struct slotd *slotd, const struct call *call)
{
	struct slotd_request *request = calloc(1, sizeof(*request));

	if (!request)
		return NULL;
	request->slotd = client_ref(slotd);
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
	client_unref(request->slotd);
	free(request);
}

static void request_finish(struct slotd_request *request)
{
	struct slotd *slotd = request->slotd;
	struct request_list *list =
		request->state == REQUEST_PAUSED ? &slotd->paused : &slotd->pending;

	TAILQ_REMOVE(list, request, link);
	request_drop_frame(request);
	request->state = REQUEST_FINISHED;
	TAILQ_INSERT_TAIL(&slotd->finished, request, link);
}

void request_fail(struct slotd_request *request, const struct error *error)
{
	bool may_have_run = !request->frame && (request->call->traits & CALL_HAS_EFFECT) &&
	                    error->public.outcome != SLOTD_OUTCOME_NOT_SENT;

	error_copy(&request->error, error);
	error_set_in_doubt(&request->error, may_have_run);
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

/* Returns false if memory ran out. */
static bool request_pack(struct slotd_request *request, Slotd__Request *wire)
{
	wire->id = request->id;
	request->transaction = wire->transaction;
	request->sent = 0;
	request->frame_size = frame_size(&wire->base);
	if (request->frame_size > FRAME_HEADER_SIZE + FRAME_BODY_MAX) {
		error_set(&request->error, SLOTD_ERROR_LIMIT,
		          "the request has %zu bytes, but at most %d fit; send it in parts",
		          request->frame_size - FRAME_HEADER_SIZE, FRAME_BODY_MAX);
		request_finish(request);
		return true;
	}
	request->frame = malloc(request->frame_size);
	if (request->frame)
		frame_pack(&wire->base, request->frame);
	return request->frame;
}

struct slotd_request *request_new(struct slotd *slotd, const struct call *call,
                                  Slotd__Request *wire)
{
	struct slotd_request *request = request_allocate(slotd, call);

	if (!request || request_pack(request, wire))
		return request;
	TAILQ_REMOVE(&slotd->pending, request, link);
	request_destroy(request);
	return NULL;
}

void request_pause(struct slotd_request *request, uint64_t until_ms)
{
	result_free(request->result);
	request->result = NULL;
	request->value = NULL;
	request->error.public.code = SLOTD_OK;
	request->due_ms = until_ms;
	request->state = REQUEST_PAUSED;
	TAILQ_INSERT_TAIL(&request->slotd->paused, request, link);
}

void request_repack(struct slotd_request *request, Slotd__Request *wire)
{
	struct slotd *slotd = request->slotd;

	TAILQ_REMOVE(&slotd->paused, request, link);
	request->id = next_id(slotd);
	request->state = REQUEST_PENDING;
	TAILQ_INSERT_TAIL(&slotd->pending, request, link);
	if (!request_pack(request, wire)) {
		error_set_no_memory(&request->error);
		request_finish(request);
	}
}

bool request_is_unsent(const struct slotd_request *request)
{
	return request->state == REQUEST_PAUSED || (request->frame && request->sent == 0);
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
		error_set_in_doubt(&request->error, true);
		/* The daemon may now hold a turn for us that the caller will never end. */
		stream_break(&request->slotd->stream);
	}
	request_finish(request);
}

void request_deliver_all(struct slotd *slotd)
{
	struct slotd_request *request;

	while ((request = TAILQ_FIRST(&slotd->finished))) {
		TAILQ_REMOVE_FIRST(&slotd->finished, request, link);
		slotd->listener->finished(request);
		if (request->call->finish)
			request->call->finish(request);
		if (request->state == REQUEST_PAUSED)
			continue;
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

bool slotd_request_is_repeatable(const struct slotd_request *request)
{
	if (!slotd_request_is_done(request))
		return false;
	return request_succeeded(request) ? !(request->call->traits & CALL_HAS_EFFECT)
	                                  : request->error.public.repeatable;
}
