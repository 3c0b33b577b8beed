/* The one loop that drives step functions. Every operation ends through finish(). */
#include "reader/runner.h"

#include "reader/queue.h"

/* How long an invalidated operation waits for the reply that is in flight. */
#define INVALIDATION_GRACE_MS 1000
/* A command that has waited this long for other slots gets its whole time anew. */
#define LONG_WAIT_MS 1000
#define SILENT_WORK_MS (5 * 60 * 1000)

static void finish(struct runner *runner)
{
	timer_stop(&runner->pause);
	timer_stop(&runner->deadline);
	runner->operation = NULL;
	runner->ended(runner);
}

static void fail_as_invalidated(struct runner *runner)
{
	struct failure *failure = &runner->operation->failure;

	failure_set(failure, runner->invalidation.code, "%s", runner->invalidation.message);
	failure->reader_error = NULL;
}

static void renew_deadline(struct runner *runner)
{
	uint64_t patience_ms = runner->patience_ms;

	/* This reader never passes on a card's requests for time, so the time is given unasked. */
	if (runner->reader->traits.model->features & MODEL_SILENT_WORK &&
	    runner->time_requests_renew && patience_ms < SILENT_WORK_MS)
		patience_ms = SILENT_WORK_MS;
	timer_start(&runner->deadline, patience_ms + runner->operation->command.keypad_ms);
}

static bool may_have_more_time(const struct runner *runner)
{
	return runner->time_requests_renew && !runner->invalidation.code &&
	       now_ms() - runner->started_ms < READER_WORK_MAX_MS;
}

static void grant_time(struct runner *runner)
{
	if (runner->operation->time_requests == runner->time_requests_seen)
		return;
	runner->time_requests_seen = runner->operation->time_requests;
	if (may_have_more_time(runner))
		renew_deadline(runner);
}

/* Returns false if the operation is over. */
static bool take_step(struct runner *runner, const struct reader_reply *in)
{
	struct operation *operation = runner->operation;
	const struct reader_command *command = &operation->command;
	enum step step = operation->step(operation, in);

	if (step != STEP_DONE && runner->invalidation.code) {
		fail_as_invalidated(runner);
		return false;
	}
	if (step != STEP_SEND)
		return false;
	if (!runner->reader->driver->accepts(command)) {
		operation_fail(operation, ERROR_NOT_SUPPORTED,
		               "the command is not supported by this reader");
		return false;
	}
	if (command->size > runner->reader->traits.max_data) {
		operation_fail(operation, ERROR_NOT_SUPPORTED,
		               "a command of over %zu bytes is not supported by this reader",
		               runner->reader->traits.max_data);
		return false;
	}

	if (!in || operation->advances != runner->advances_seen || command->keypad_ms)
		renew_deadline(runner);
	runner->advances_seen = operation->advances;
	grant_time(runner);
	/* A timer may expire one tick early, and the pause must not be shorter than asked. */
	if (command->delay_ms)
		timer_start(&runner->pause, command->delay_ms + LOOP_TICK_MS);
	else
		queue_add(runner->reader, runner);
	return true;
}

static void finish_soon(struct runner *runner)
{
	runner->finished = true;
	timer_soon(&runner->pause);
}

static bool on_due(struct runner *runner)
{
	struct operation *operation = runner->operation;

	if (runner->is_wanted && !runner->has_sent && !runner->starting &&
	    !runner->is_wanted(runner)) {
		operation_fail(operation, ERROR_CANCELLED, "the client has closed the connection");
		finish_soon(runner);
		return false;
	}
	if (now_ms() - runner->queued_ms > LONG_WAIT_MS && may_have_more_time(runner))
		renew_deadline(runner);
	runner->before_send = (struct before_send){ runner->has_sent, operation->in_step,
		                                    operation->failure.outcome };
	runner->has_sent = true;
	operation_mark_sent(operation);
	return true;
}

/* The command counts as unsent again, and queues anew unless it has been given up meanwhile. */
static void on_refused(struct runner *runner)
{
	struct operation *operation = runner->operation;

	runner->has_sent = runner->before_send.has_sent;
	operation->in_step = runner->before_send.in_step;
	operation->failure.outcome = runner->before_send.outcome;
	if (runner->invalidation.code ||
	    (operation->stop_requested && (!runner->has_sent || operation->in_step)))
		runner_cut(runner, ERROR_CANCELLED, "cancelled");
	else
		queue_add(runner->reader, runner);
}

static void on_replied(struct runner *runner, const struct reader_reply *reply)
{
	runner->presence = reply->presence;
	if (!take_step(runner, reply))
		finish(runner);
	else if (runner->stepped)
		runner->stepped(runner);
}

static void on_extended(struct runner *runner)
{
	runner->operation->time_requests++;
	grant_time(runner);
}

static void on_pause_over(void *owner)
{
	struct runner *runner = owner;

	if (runner->finished)
		finish(runner);
	else
		queue_add(runner->reader, runner);
}

static void on_deadline(void *owner)
{
	struct runner *runner = owner;

	/*
	 * A command that is still queued gets more time. Whatever keeps the reader busy has a limit
	 * of its own, and is no fault of this card.
	 */
	if (!list_empty(&runner->link) && may_have_more_time(runner))
		renew_deadline(runner);
	else
		runner_cut(runner, ERROR_TIMEOUT,
		           "the command did not end in time and was aborted");
}

void runner_init(struct runner *runner, struct reader *reader, unsigned slot, enum urgency urgency,
                 void (*ended)(struct runner *runner))
{
	*runner = (struct runner){
		.reader = reader,
		.slot = slot,
		.urgency = urgency,
		.ended = ended,
		.due = on_due,
		.replied = on_replied,
		.extended = on_extended,
		.refused = on_refused,
		.failed = runner_cut,
		.time_requests_renew = true,
	};
	list_init(&runner->link);
	timer_init(&runner->pause, on_pause_over, runner);
	timer_init(&runner->deadline, on_deadline, runner);
}

void runner_start(struct runner *runner, struct operation *operation, unsigned patience_ms)
{
	runner->operation = operation;
	runner->patience_ms = patience_ms;
	runner->started_ms = now_ms();
	runner->presence = PRESENCE_UNKNOWN;
	runner->invalidation.code = ERROR_NONE;
	runner->finished = false;
	runner->has_sent = false;
	runner->starting = true;
	if (!take_step(runner, NULL))
		finish_soon(runner);
	runner->starting = false;
}

void runner_cut(struct runner *runner, enum error code, const char *message)
{
	struct operation *operation = runner->operation;

	if (!operation)
		return;
	if (!runner->finished) {
		queue_remove(runner->reader, runner);
		runner->presence = PRESENCE_UNKNOWN;
		operation->needs_reset = runner->has_sent && !operation->in_step;
		operation->failure.reader_error = NULL;
		failure_set(&operation->failure, code, "%s", message);
		if (runner->invalidation.code)
			fail_as_invalidated(runner);
	}
	finish(runner);
}

void runner_invalidate(struct runner *runner, enum error code, const char *message)
{
	if (!runner->operation)
		return;
	failure_set(&runner->invalidation, code, "%s", message);
	if (!runner->finished && queue_is_in_flight(runner))
		timer_start(&runner->deadline, INVALIDATION_GRACE_MS);
	else
		runner_cut(runner, code, message);
}
