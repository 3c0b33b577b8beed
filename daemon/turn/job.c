/* Gets the card into the state that a job asks for, runs its operation, and takes the result. */
#include "turn/job.h"

#include <string.h>

#include "slot/statistics.h"
#include "turn/policy.h"
#include "turn/transaction.h"

#define RUN_MAX_MS (15 * 60 * 1000)
#define CANCEL_GRACE_MS 500

enum readiness {
	NOT_YET,
	PREPARED,
	REFUSED,
};

/* A JOB_END goes on to its other slots after a failure, and keeps the first. */
__attribute__((format(printf, 3, 4))) static enum readiness refuse(struct job *job, enum error code,
                                                                   const char *format, ...)
{
	va_list list;

	va_start(list, format);
	if (!job->failure.code)
		failure_set_list(&job->failure, code, format, list);
	va_end(list);
	return REFUSED;
}

static enum readiness refuse_as(struct job *job, const struct failure *failure)
{
	if (!job->failure.code)
		job->failure.reader_error = failure->reader_error;
	return refuse(job, failure->code, "%s", failure->message);
}

static bool is_first_slot(const struct job *job)
{
	return job->role == JOB_WORK || job->turn == job->transaction->turns;
}

static enum readiness check_card(struct job *job, struct slot *slot)
{
	uint64_t wanted = is_first_slot(job) ? job->card_id : 0;
	uint64_t last_user = queue_of(slot)->last_user.id;
	struct turn *turn = job->turn;

	if (slot->view.state == CARD_ABSENT)
		return job->needs_card || wanted
		               ? refuse(job, ERROR_NO_CARD, "no card in slot %s; insert one",
		                        slot->view.name)
		               : PREPARED;
	if (wanted && wanted != slot->view.card_id)
		return refuse(job, ERROR_CARD_CHANGED, "another card is in slot %s now",
		              slot->view.name);
	if (!turn->met_card)
		turn->used_by_other = last_user && last_user != job->transaction->holder.peer.id;
	turn->card_id = slot->view.card_id;
	turn->met_card = true;
	return PREPARED;
}

static bool uses_card(const struct job *job)
{
	return job->operation && !job->spares_card;
}

static bool would_inherit_secret(const struct job *job, const struct slot *slot)
{
	struct use_facts facts = {
		.sends_commands = uses_card(job),
		.commands_follow = job->role == JOB_BEGIN || (job->attaches && job->needs_card),
		.secret_presented =
			slot->view.state == CARD_READY && slot->card.power.secret_presented,
		.other_user = queue_of(slot)->last_user.uid != job->transaction->holder.peer.uid,
		.users_share_secrets =
			config_slot(slot->view.name)->reset_between_users == CHOICE_NO,
	};

	return policy_judge_use(facts) == VERDICT_RESET;
}

static enum readiness check_epoch(struct job *job, const struct slot *slot)
{
	uint32_t epoch = slot->view.epoch;

	if (is_first_slot(job) && job->epoch && job->epoch != epoch)
		return refuse(job, ERROR_CARD_RESET,
		              "the card has been reset since it was last used; start again");
	if (job->operation && job->needs_card && job->turn->epoch && job->turn->epoch != epoch)
		return refuse(job, ERROR_CARD_RESET,
		              "the card was reset after a fault in this transaction; start again");
	return PREPARED;
}

static void ask_for_protocol(const struct job *job, struct slot *slot)
{
	slot->card.wanted_protocol = job->protocol;
	slot->card.wanted_once = job->attaches;
}

static enum readiness check_and_dispose(struct job *job, struct slot *slot)
{
	if (check_card(job, slot) == REFUSED)
		return REFUSED;
	if (would_inherit_secret(job, slot)) {
		slot_change_power(slot, DISPOSITION_POWER_CYCLE);
		return NOT_YET;
	}
	if (check_epoch(job, slot) == REFUSED)
		return REFUSED;

	job->phase = JOB_DISPOSED;
	if (job->disposition == DISPOSITION_LEAVE || slot->view.state == CARD_ABSENT)
		return PREPARED;
	if (job->protocol)
		ask_for_protocol(job, slot);
	slot_change_power(slot, job->disposition);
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
		if (job->protocol)
			ask_for_protocol(job, slot);
		slot_change_power(slot, DISPOSITION_LEAVE);
		return NOT_YET;
	}
	if (!job->protocol || job->protocol == slot->view.protocol)
		return PREPARED;
	if (job->phase == JOB_RENEGOTIATED ||
	    !(slot->card.atr.protocols & PROTOCOL_BIT(job->protocol)))
		return refuse(job, ERROR_PROTOCOL_MISMATCH,
		              "the card does not run T=%d in this reader",
		              job->protocol == PROTOCOL_T1);
	job->phase = JOB_RENEGOTIATED;
	ask_for_protocol(job, slot);
	slot_change_power(slot, DISPOSITION_POWER_CYCLE);
	return NOT_YET;
}

/* A card that has left needs no disposition, so that alone does not fail an End. */
static enum readiness on_turn_lost(struct job *job)
{
	const struct failure *loss = &job->turn->loss;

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

/* A mere look at the slot must not clear the news of a reset. */
static bool accepts_card_as_it_is(const struct job *job)
{
	return job->role == JOB_BEGIN || job->needs_card || job->disposition != DISPOSITION_LEAVE;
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
		job->admit(job, slot);
	if (job->admit && job->failure.code)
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
		job->turn->epoch = slot->view.epoch;
	return readiness;
}

static void take_stamp(struct job *job)
{
	const struct turn *turn = job->turn;

	if (!is_first_slot(job) || !turn->met_card)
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
		job->deadline_ms = job->started_us / 1000 + RUN_MAX_MS;
	}
	job->phase = JOB_RUNNING;
	job->slot = slot;
	if (uses_card(job))
		queue_of(slot)->last_user = job->transaction->holder.peer;
	queue_of(slot)->running = job;
	slot_run(slot, job->operation, (struct reach){ job->needs_card, job->spares_card },
	         patience);
}

/* If the operation itself had the card reset, the job's holder knows, and waits for it. */
static bool conclude(struct job *job)
{
	struct slot *slot = job->turn->slot;

	if (slot && !job->failure.code && !job->cancelled && job->needs_card) {
		bool restarting = (slot->due | slot->task) & TASK_POWER;

		if (restarting && now_ms() < job->deadline_ms)
			return false;
		job->turn->epoch = slot->view.epoch;
	}
	take_stamp(job);
	return true;
}

static bool move_to_next_slot(struct job *job)
{
	struct transaction *transaction = job->transaction;

	if (job->role == JOB_WORK)
		return false;
	if (++job->turn == transaction->turns + transaction->turn_count) {
		job->turn = transaction->turns;
		return false;
	}
	job->phase = JOB_CHECKING;
	job->power_ups_seen = job->turn->slot ? job->turn->slot->power_ups : 0;
	return true;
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
	job->deadline_ms = now_ms() + (limit < RUN_MAX_MS ? limit : RUN_MAX_MS);
}

void job_take_result(struct job *job)
{
	queue_of(job->slot)->running = NULL;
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
	failure_set(&job->failure, job->cancelled, "%s", why);
}

void job_cancel(struct job *job, enum error code)
{
	uint64_t grace_end = now_ms() + CANCEL_GRACE_MS;

	job->cancelled = code;
	if (job->phase == JOB_RUNNING) {
		job->operation->stop_requested = true;
		if (grace_end < job->deadline_ms)
			job->deadline_ms = grace_end;
	}
	transaction_wake(job->transaction);
}

void job_expire(struct job *job)
{
	if (job->phase == JOB_RUNNING) {
		runner_cut(&job->slot->runner, job->cancelled ? ERROR_CANCELLED : ERROR_TIMEOUT,
		           "the command did not end in time and was aborted");
	} else if (job->phase != JOB_RAN) {
		refuse(job, ERROR_TIMEOUT, "the reader did not get the card ready in time");
		job->phase = JOB_RAN;
	}
}
