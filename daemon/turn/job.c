/* Gets the card into the state that a job asks for, runs its operation, and takes the result. */
#include "turn/job.h"

#include "slot/statistics.h"
#include "turn/check.h"

#define CANCEL_GRACE_MS 500

enum readiness {
	NOT_YET,
	PREPARED,
	REFUSED,
};

static enum readiness refuse_as(struct job *job, const struct failure *failure)
{
	if (!job->failure.code)
		job->failure.reader_error = failure->reader_error;
	job_refuse(job, failure->code, "%s", failure->message);
	return REFUSED;
}

static void meet_card(struct job *job, const struct slot *slot)
{
	uint64_t last_user = queue_of(slot)->usage.last_user.id;
	struct turn *turn = job->turn;

	if (slot->view.state == CARD_ABSENT)
		return;
	if (!turn->met_card)
		turn->used_by_other = last_user && last_user != job_peer(job)->id;
	turn->card_id = slot->view.card_id;
	turn->met_card = true;
}

static void change_power(struct job *job, struct slot *slot, enum disposition disposition)
{
	if (job->protocol) {
		slot->card.wanted_protocol = job->protocol;
		slot->card.wanted_once = job->sharing;
	}
	if (disposition != DISPOSITION_LEAVE) {
		job->reached_card = true;
		session_note_reset(slot, job_peer(job));
	}
	slot_change_power(slot, disposition);
}

static enum readiness check_and_dispose(struct job *job, struct slot *slot)
{
	if (!job_check_card(job, slot))
		return REFUSED;
	meet_card(job, slot);
	if (!job_check_epoch(job, slot))
		return REFUSED;
	if (session_reset_between_users(job->session, slot, job_peer(job), job_uses_card(job))) {
		/* This turn has sent the card nothing yet, so the reset takes nothing from it. */
		job->turn->epoch = 0;
		return NOT_YET;
	}

	job->phase = JOB_DISPOSED;
	if (job->disposition == DISPOSITION_LEAVE || slot->view.state == CARD_ABSENT)
		return PREPARED;
	change_power(job, slot, job->disposition);
	return NOT_YET;
}

static bool wants_power(const struct job *job, const struct slot *slot)
{
	if (job->disposition == DISPOSITION_LEAVE)
		return job->needs_card;
	return slot->view.state != CARD_ABSENT && job->disposition != DISPOSITION_POWER_OFF;
}

static enum readiness power_and_negotiate(struct job *job, struct slot *slot)
{
	if (!wants_power(job, slot))
		return PREPARED;
	if (slot->view.state == CARD_MUTE && slot->power_ups != job->power_ups_seen)
		return refuse_as(job, &slot->problem);
	if (slot->view.state != CARD_READY) {
		change_power(job, slot, DISPOSITION_LEAVE);
		return NOT_YET;
	}
	if (!job->protocol || job->protocol == slot->view.protocol)
		return PREPARED;
	if (job->phase == JOB_RENEGOTIATED || !job_protocol_is_offered(job, slot)) {
		job_refuse_protocol(job);
		return REFUSED;
	}
	job->phase = JOB_RENEGOTIATED;
	change_power(job, slot, DISPOSITION_POWER_CYCLE);
	return NOT_YET;
}

/* An End does not fail merely because its card has left, since that card needs no reset. */
static enum readiness on_turn_lost(struct job *job)
{
	const struct failure *loss = &job->turn->loss;

	/* This job tells the client of the loss, so its next command need not fail for it too. */
	if (job->turn->met_card && job->transaction->state != TRANSACTION_REFUSED)
		job->session->epoch = 0;
	if (job->role == JOB_END && loss->code != ERROR_TURN_LOST && !job->card_id &&
	    job->transaction->state != TRANSACTION_REFUSED)
		return PREPARED;
	return refuse_as(job, loss);
}

static bool leaves_slot_alone(const struct job *job)
{
	return job->role == JOB_END && job->disposition == DISPOSITION_LEAVE && !job->card_id &&
	       !job->epoch;
}

/* A job that only looks at the slot must not keep its client from hearing of a reset. */
static bool accepts_card_as_it_is(const struct job *job)
{
	return job->role == JOB_BEGIN || job->needs_card || job->disposition != DISPOSITION_LEAVE;
}

/*
 * After a Reset or an Attach, the client relies on nothing that it did to the card before. The same
 * holds after a Begin, unless the client has presented a PIN.
 */
static void accept_card(struct job *job, const struct slot *slot)
{
	bool afresh = job->role == JOB_BEGIN ? !job->session->unlocked
	                                     : !job->operation && !job->only_looks;

	job->turn->epoch = slot->view.epoch;
	if (afresh || job->sharing)
		job->session->epoch = 0;
}

static enum readiness prepare(struct job *job)
{
	struct slot *slot = job->turn->slot;
	enum readiness readiness = PREPARED;

	if (!slot)
		return on_turn_lost(job);
	if (leaves_slot_alone(job))
		return PREPARED;
	if (!slot_is_settled(slot))
		return NOT_YET;
	if (job->admit)
		job->admit(job);
	if ((job->admit && job->failure.code) || !job_check_attachments(job, slot))
		return REFUSED;

	if (job->phase == JOB_CHECKING) {
		job->phase = JOB_PROBED;
		/* The notice of an insertion may have been lost, and SAM sockets send none. */
		if (job->needs_card && slot->view.state == CARD_ABSENT) {
			slot_probe(slot);
			return NOT_YET;
		}
	}
	if (job->phase == JOB_PROBED)
		readiness = check_and_dispose(job, slot);
	if (readiness == PREPARED)
		readiness = power_and_negotiate(job, slot);
	if (readiness == PREPARED && accepts_card_as_it_is(job))
		accept_card(job, slot);
	return readiness;
}

static void take_stamp(struct job *job)
{
	const struct turn *turn = job->turn;

	if (!job_is_first_slot(job) || !turn->met_card)
		return;
	job->stamp.card_id = turn->card_id;
	job->stamp.epoch = turn->slot ? turn->slot->view.epoch : turn->epoch;
	job->stamp.used_by_other = turn->used_by_other;
}

static void start_operation(struct job *job)
{
	struct slot *slot = job->turn->slot;
	uint32_t patience = job->run_timeout_ms;

	job->started_us = now_us();
	if (!patience) {
		patience = config_current()->command_timeout_ms;
		job->deadline_ms = job->started_us / 1000 + READER_WORK_MAX_MS;
	}
	job->phase = JOB_RUNNING;
	job->slot = slot;
	if (job_uses_card(job))
		session_note_start(slot, job_peer(job));
	queue_of(slot)->running = job;
	slot_run(slot, job->operation, (struct reach){ job->needs_card, job->spares_card },
	         patience);
}

/*
 * If the operation itself had the card reset, the job waits for that reset and accepts the new
 * epoch, so that the transaction can go on.
 */
static bool conclude(struct job *job)
{
	struct slot *slot = job->turn->slot;

	if (slot && !job->failure.code && !job->cancelled && job->needs_card) {
		if (slot_is_changing_power(slot) && now_ms() < job->deadline_ms)
			return false;
		job->turn->epoch = slot->view.epoch;
	}
	if (slot && job_uses_card(job) && job->reached_card)
		session_note_end(job->session, slot, job->failure.code);
	take_stamp(job);
	return true;
}

void job_set_turn(struct job *job, struct turn *turn)
{
	job->turn = turn;
	job->session = sessions_find(job->sessions, turn->slot_name);
	job->power_ups_seen = turn->slot ? turn->slot->power_ups : 0;
}

static bool move_to_next_slot(struct job *job)
{
	struct transaction *transaction = job->transaction;
	bool last = job->turn + 1 == transaction->turns + transaction->turn_count;

	if (job->role == JOB_WORK)
		return false;
	job_set_turn(job, last ? transaction->turns : job->turn + 1);
	if (!last)
		job->phase = JOB_CHECKING;
	return !last;
}

bool job_advance(struct job *job)
{
	enum readiness readiness;

	if (job->phase >= JOB_RUNNING)
		return job->phase == JOB_RAN && conclude(job);
	do {
		readiness = prepare(job);
		if (readiness == NOT_YET)
			return false;
		take_stamp(job);
	} while ((readiness == PREPARED || job->role == JOB_END) && move_to_next_slot(job));

	/* One slot may have been lost while the next was being prepared. */
	for_each_turn (turn, job->transaction)
		if (job->role == JOB_BEGIN && !turn->slot)
			refuse_as(job, &turn->loss);
	if (job->failure.code || !job->operation)
		return true;
	start_operation(job);
	return false;
}

void job_start(struct job *job)
{
	uint32_t limit =
		job->run_timeout_ms ? job->run_timeout_ms : config_current()->command_timeout_ms;

	job->phase = JOB_CHECKING;
	job->deadline_ms = now_ms() + (limit < READER_WORK_MAX_MS ? limit : READER_WORK_MAX_MS);
}

void job_take_result(struct job *job)
{
	queue_of(job->slot)->running = NULL;
	job->reached_card |= job->slot->runner.has_sent && !job->spares_card &&
	                     job->operation->failure.code != ERROR_PIN_NOT_ENTERED;
	job->phase = JOB_RAN;
	job->slot = NULL;
	job->failure = job->operation->failure;
	if (job->failure.code == ERROR_CANCELLED && job->cancelled)
		job_fail_as_cancelled(job);
	histogram_add(&job->statistics->running, now_us() - job->started_us);
}

void job_fail_as_cancelled(struct job *job)
{
	const char *why = "the request was cancelled";

	if (job->cancelled == ERROR_SHUTDOWN)
		why = "the daemon is stopping";
	else if (job->cancelled == ERROR_DENIED)
		why = RIGHT_WITHDRAWN;
	else if (job->cancelled == ERROR_TURN_LOST)
		why = job->turn->loss.message;
	failure_set(&job->failure, job->cancelled, "%s", why);
}

void job_cancel(struct job *job, enum error code)
{
	job->cancelled = code;
	if (job->phase == JOB_RUNNING) {
		struct runner *runner = &job->slot->runner;

		job->operation->stop_requested = true;
		/* A command that is only waiting for the reader must never go out. */
		if (!runner->has_sent || job->operation->in_step)
			runner_cut(runner, ERROR_CANCELLED, "cancelled");
		/* A PIN pad must stop asking the customer for a PIN that nobody wants. */
		else if (job->operation->command.verb == READER_SECURE)
			job_hurry(job);
	}
	transaction_wake(job->transaction);
}

void job_hurry(struct job *job)
{
	uint64_t grace_end = now_ms() + CANCEL_GRACE_MS;

	if (job->phase == JOB_RUNNING && grace_end < job->deadline_ms)
		job->deadline_ms = grace_end;
	transaction_wake(job->transaction);
}

void job_expire(struct job *job)
{
	if (job->phase == JOB_RUNNING) {
		runner_cut(&job->slot->runner, job->cancelled ? ERROR_CANCELLED : ERROR_TIMEOUT,
		           "the command did not end in time and was aborted");
	} else if (job->phase != JOB_RAN) {
		job_refuse(job, ERROR_TIMEOUT, "the reader did not get the card ready in time");
		job->phase = JOB_RAN;
	}
}
