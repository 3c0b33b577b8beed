/* Makes requests, queues their jobs, and answers them. Every request leaves by request_reply(). */
#include "server/request.h"

#include <stdlib.h>
#include <string.h>

#include "frame.h"
#include "server/access.h"
#include "server/convert.h"
#include "server/recent-errors.h"
#include "slot/statistics.h"
#include "turn/transaction.h"

#define WAIT_MAX_MS (24 * 60 * 60 * 1000)
#define PROGRESS_INTERVAL_MS 100

static void charge(struct request *request, size_t size)
{
	request->memory += size;
	request->connection->quota->memory += size;
}

struct request *request_new(struct connection *connection, Slotd__Request *message)
{
	struct request *request = calloc(1, sizeof(*request));

	if (!request) {
		frame_message_free(message);
		return NULL;
	}
	request->connection = connection;
	request->message = message;
	request->job.card_id = message->card_id;
	request->job.epoch = message->epoch;
	request->job.run_timeout_ms = message->run_timeout_ms;
	list_append(&connection->requests, &request->link);
	connection->request_count++;
	connection->quota->requests++;
	charge(request, sizeof(*request) + frame_message_memory(message));
	return request;
}

static void request_free(struct request *request)
{
	struct connection *connection = request->connection;

	if (request->state) {
		if (request->state_done)
			request->state_done(request->state);
		explicit_bzero(request->state, request->state_size);
		free(request->state);
	}
	frame_message_free(request->message);
	list_remove(&request->link);
	connection->request_count--;
	connection->quota->requests--;
	connection->quota->memory -= request->memory;
	free(request);
	connection_release(connection);
}

struct request *request_find(struct connection *connection, uint32_t id)
{
	list_for_each (struct request, request, &connection->requests, link)
		if (request->message->id == id)
			return request;
	return NULL;
}

void *request_allocate_state(struct request *request, size_t size, void (*done)(void *state))
{
	void *state = calloc(1, size);

	if (!state) {
		request_fail_memory(request);
		return NULL;
	}
	request->state = state;
	request->state_size = size;
	request->state_done = done;
	charge(request, size);
	return state;
}

uint32_t request_wait_timeout_ms(const struct request *request)
{
	uint32_t wait = request->message->wait_timeout_ms;

	if (!wait)
		return config_current()->wait_timeout_ms;
	return wait < WAIT_MAX_MS ? wait : WAIT_MAX_MS;
}

bool request_check_enum(struct request *request, const char *field, int value, int last)
{
	if (value >= 0 && value <= last)
		return true;
	request_fail(request, ERROR_INVALID, "this daemon knows no %s with the value %d", field,
	             value);
	return false;
}

static void on_progressed(struct job *job)
{
	struct request *request = container_of(job, struct request, job);
	Slotd__Message message = SLOTD__MESSAGE__INIT;
	Slotd__Progress progress = SLOTD__PROGRESS__INIT;
	uint64_t now = now_ms();

	if (now - request->progress_ms < PROGRESS_INTERVAL_MS ||
	    connection_is_congested(request->connection))
		return;
	request->progress_ms = now;
	progress.id = request->message->id;
	progress.done = job->operation->progress_done;
	progress.total = job->operation->progress_total;
	message.kind_case = SLOTD__MESSAGE__KIND_PROGRESS;
	message.progress = &progress;
	connection_send(request->connection, &message);
}

static void on_finished(struct job *job)
{
	struct request *request = container_of(job, struct request, job);

	request->finished(request);
}

/* A queued request may have outlived its client, if the daemon was stalled. */
static void admit(struct job *job)
{
	if (connection_is_given_up(container_of(job, struct request, job)->connection))
		failure_set(&job->failure, ERROR_CANCELLED, "the client has closed the connection");
}

static void prepare_job(struct request *request, void (*finished)(struct request *request))
{
	struct job *job = &request->job;

	request->finished = finished;
	job->progressed = on_progressed;
	job->finished = on_finished;
	job->sessions = &request->connection->sessions;
	if (!job->admit && job->role == JOB_WORK)
		job->admit = admit;
}

/*
 * A transaction gets the lowest priority that a rule gives for any of its slots, so that a high
 * priority on one slot does not carry over to another.
 */
static enum priority priority_on(struct connection *connection, struct slot *const *slots,
                                 size_t count)
{
	enum priority lowest = PRIORITY_UNSET;

	for (size_t i = 0; i < count; i++) {
		enum priority priority = access_priority(connection, slots[i]->view.name);

		if (priority && (!lowest || priority < lowest))
			lowest = priority;
	}
	return lowest ? lowest : PRIORITY_NORMAL;
}

struct transaction *request_submit_first(struct request *request, struct slot *const *slots,
                                         size_t count, void (*finished)(struct request *request))
{
	struct connection *connection = request->connection;
	struct ticket ticket = { priority_on(connection, slots, count),
		                 request_wait_timeout_ms(request), request->message->no_wait };
	struct transaction *transaction = NULL;
	size_t ready = 0;

	prepare_job(request, finished);
	while (ready < count && sessions_find(&connection->sessions, slots[ready]->view.name))
		ready++;
	if (ready == count)
		transaction =
			transaction_new(&connection->peer, slots, count, &request->job, ticket);
	if (!transaction)
		request_fail_memory(request);
	return transaction;
}

bool request_submit(struct request *request, void (*finished)(struct request *request))
{
	if (!request->turn)
		return request_submit_first(request, &request->slot, 1, finished);
	prepare_job(request, finished);
	transaction_submit(request->turn, &request->job);
	return true;
}

static int log_level_of(const struct failure *failure)
{
	if (failure->code == ERROR_DENIED || failure->outcome == OUTCOME_UNKNOWN)
		return LOG_WARNING;
	if (failure->code == ERROR_READER || failure->code == ERROR_CARD_PROTOCOL ||
	    failure->code == ERROR_TIMEOUT || failure->code == ERROR_LIMIT)
		return LOG_NOTICE;
	return LOG_DEBUG;
}

static void record_failure(const struct request *request)
{
	const struct job *job = &request->job;
	const struct failure *failure = &job->failure;
	struct log_fields fields = connection_log_fields(request->connection);
	bool unknown = failure->outcome == OUTCOME_UNKNOWN;

	if (request->failure_is_routine || (failure->code == ERROR_CANCELLED && !unknown))
		return;
	fields.slot = *job->stamp.slot ? job->stamp.slot : NULL;
	fields.error = error_label(failure->code);
	log_with(log_level_of(failure), &fields, "%s%s", failure->message,
	         unknown ? " (the outcome is unknown)" : "");
	(job->statistics ? job->statistics : statistics_for(""))->errors[failure->code]++;
	recent_errors_add(job->stamp.slot, failure, fields.program);
}

static bool send_reply(struct request *request, Slotd__Reply reply)
{
	const struct job *job = &request->job;
	Slotd__Message message = SLOTD__MESSAGE__INIT;
	Slotd__CardStamp stamp = SLOTD__CARD_STAMP__INIT;
	Slotd__Holder holder;
	Slotd__Error error;

	if (request->connection->awaits_slice)
		request->connection->handler->replying(request->connection);
	reply.id = request->message->id;
	if (job->failure.code) {
		reply.error = convert_failure(&error, &job->failure);
		error.repeatable &= !job->reached_card;
		if (job->blocker.peer.id)
			error.holder = convert_holder(&holder, &job->blocker);
	}
	if (job->stamp.card_id) {
		stamp.slot = (char *)job->stamp.slot;
		stamp.card_id = job->stamp.card_id;
		stamp.epoch = job->stamp.epoch;
		stamp.used_by_other = job->stamp.used_by_other;
		reply.card = &stamp;
	}
	message.kind_case = SLOTD__MESSAGE__KIND_REPLY;
	message.reply = &reply;
	return connection_send(request->connection, &message);
}

void request_reply(struct request *request, Slotd__Reply *reply)
{
	if (!send_reply(request, *reply)) {
		reply->result_case = SLOTD__REPLY__RESULT__NOT_SET;
		failure_set(&request->job.failure, ERROR_LIMIT, "the reply does not fit a frame");
		if (request->job.operation)
			request->job.failure.outcome = OUTCOME_UNKNOWN;
		send_reply(request, *reply);
	}
	if (request->job.failure.code)
		record_failure(request);
	request_free(request);
}

void request_reply_empty(struct request *request)
{
	Slotd__Reply reply = SLOTD__REPLY__INIT;

	request_reply(request, &reply);
}

void request_reply_slot(struct request *request)
{
	Slotd__Reply reply = SLOTD__REPLY__INIT;
	struct wire_slot slot;

	if (!request->job.failure.code) {
		reply.result_case = SLOTD__REPLY__RESULT_SLOT;
		reply.slot = convert_slot(&slot, request->job.slot);
	}
	request_reply(request, &reply);
}

void request_fail(struct request *request, enum error code, const char *format, ...)
{
	va_list list;

	va_start(list, format);
	failure_set_list(&request->job.failure, code, format, list);
	va_end(list);
	request->job.failure.outcome = OUTCOME_NOT_SENT;
	request_reply_empty(request);
}

void request_fail_memory(struct request *request)
{
	request_fail(request, ERROR_LIMIT, "the daemon is out of memory");
}

void request_cancel(struct request *request, enum error code, bool hurry)
{
	struct job *job = &request->job;

	if (job->transaction && !job->cancelled)
		job_cancel(job, code);
	if (job->transaction && hurry)
		job_hurry(job);
	if (request->cancel && !job->cancelled) {
		job->cancelled = code;
		request->cancel(request);
	}
}
