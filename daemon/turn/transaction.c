/*
 * A transaction waits until it is first in all its queues, runs its jobs, and lets go. Whatever
 * happens to it only wakes it: advance() then looks at the state afresh, from the loop.
 */
#include "turn/transaction.h"

#include <inttypes.h>
#include <stdlib.h>
#include <string.h>

#include "base/log.h"
#include "slot/statistics.h"
#include "turn/attachment.h"

#define HANDOVERS_IN_A_ROW 16

static struct turn *first_turn(struct slot *slot)
{
	return list_first(&slot->turns, struct turn, link);
}

static struct job *first_job(struct transaction *transaction)
{
	return list_first(&transaction->jobs, struct job, link);
}

void transaction_wake(struct transaction *transaction)
{
	timer_soon(&transaction->timer);
}

void turns_wake(struct slot *slot)
{
	struct turn *turn = first_turn(slot);

	if (turn)
		transaction_wake(turn->transaction);
}

bool turns_await_slot(struct slot *slot)
{
	struct turn *turn = first_turn(slot);
	const struct job *job = turn ? first_job(turn->transaction) : NULL;

	return job && job->turn == turn && job->phase > JOB_QUEUED && job->phase < JOB_RUNNING;
}

/* Turns that need no reader would otherwise all run before the loop looks at anything else. */
static void hand_over(struct slot *slot)
{
	struct turn *next = first_turn(slot);

	if (next && ++slot->handovers % HANDOVERS_IN_A_ROW == 0)
		timer_start(&next->transaction->timer, 0);
	else if (next)
		transaction_wake(next->transaction);
}

static void turn_release(struct turn *turn, bool reset)
{
	struct slot *slot = turn->slot;

	if (!slot)
		return;
	if (turn->transaction->granted && turn->met_card && slot->view.state == CARD_READY &&
	    turn->card_id == slot->view.card_id && (reset || slot->card.power.lock_after_turn))
		slot_change_power(slot, DISPOSITION_POWER_CYCLE);
	list_remove(&turn->link);
	turn->slot = NULL;
	hand_over(slot);
	if (slot->stopping)
		slot_wake(slot);
}

void turn_lose(struct turn *turn, enum error code, const char *why)
{
	if (!turn->slot)
		return;
	failure_set(&turn->loss, code, "%s", why);
	turn_release(turn, code == ERROR_TURN_LOST || code == ERROR_DENIED);
	transaction_wake(turn->transaction);
}

void turns_lose_card(struct slot *slot, enum error code, const char *why, bool spare_unmet)
{
	list_for_each_safe (struct turn, turn, &slot->turns, link) {
		if (spare_unmet && !turn->met_card)
			turn->card_id = 0;
		if (turn->card_id)
			turn_lose(turn, code, why);
	}
}

void turns_lose_all(struct slot *slot, enum error code, const char *why)
{
	list_for_each_safe (struct turn, turn, &slot->turns, link)
		turn_lose(turn, code, why);
}

static void finish_job(struct transaction *transaction, struct job *job)
{
	if (job->role == JOB_BEGIN && job->failure.code) {
		transaction->stillborn = true;
		for_each_turn (turn, transaction) {
			turn_release(turn, false);
			turn->loss = job->failure;
		}
	}
	/* An End that was cut short has not applied its disposition. */
	if (job->role == JOB_END && (job->cancelled || job->failure.code == ERROR_TIMEOUT))
		transaction->abandoned = true;
	transaction->closing |= transaction->lone || transaction->stillborn || job->role == JOB_END;
	if (!transaction->lone)
		transaction->idle_since_ms = now_ms();

	list_remove(&job->link);
	job->slot = job->turn->slot;
	job->transaction = NULL;
	job->finished(job);
}

static void finish_cancelled_jobs(struct transaction *transaction)
{
	list_for_each_safe (struct job, job, &transaction->jobs, link) {
		if (!job->cancelled || job->phase >= JOB_RUNNING)
			continue;
		job_fail_as_cancelled(job);
		finish_job(transaction, job);
	}
}

static void refuse(struct job *job, enum error code, const struct turn *turn,
                   const struct holder *holder, const char *verb)
{
	uint64_t tenths = (now_ms() - holder->since_ms) / 100;

	job->blocker = *holder;
	failure_set(&job->failure, code,
	            "slot %s is busy: %s (pid %ld) has %s for %" PRIu64 ".%" PRIu64
	            " s; try again later",
	            turn->slot_name, holder->peer.program, (long)holder->peer.pid, verb,
	            tenths / 10, tenths % 10);
}

static const struct transaction *find_blocker(struct turn *turn, bool lone_too)
{
	list_for_each (struct turn, ahead, &turn->slot->turns, link) {
		if (ahead == turn)
			break;
		if (lone_too || !ahead->transaction->lone)
			return ahead->transaction;
	}
	return NULL;
}

/* Returns true if the turn has come. Fills the job's failure if it never will. */
static bool turn_is_due(struct turn *turn, struct job *job)
{
	const struct transaction *transaction = turn->transaction;
	const struct attachment *exclusive;
	const struct transaction *blocker = NULL;

	if (!turn->slot) {
		job->failure = turn->loss;
		return false;
	}
	exclusive = attachments_find_exclusive(turn->slot);
	if (exclusive && exclusive->holder.peer.id != transaction->holder.peer.id) {
		refuse(job, ERROR_EXCLUSIVE, turn, &exclusive->holder, "had it to itself");
		return false;
	}
	if (turn == first_turn(turn->slot))
		return true;

	if (now_ms() >= transaction->wait_deadline_ms)
		blocker = find_blocker(turn, true);
	else if (transaction->no_wait)
		blocker = find_blocker(turn, false);
	if (blocker)
		refuse(job, ERROR_BUSY, turn, &blocker->holder,
		       blocker->granted ? "held it" : "been first in line");
	return false;
}

/* Returns false while the wait goes on. */
static bool end_wait(struct transaction *transaction, struct job *job)
{
	bool due = true;

	for_each_turn (turn, transaction) {
		due &= turn_is_due(turn, job);
		if (job->failure.code) {
			finish_job(transaction, job);
			return true;
		}
	}
	if (!due) {
		timer_start_at(&transaction->timer, transaction->wait_deadline_ms);
		return false;
	}
	transaction->granted = true;
	transaction->holder.since_ms = now_ms();
	histogram_add(&job->statistics->waiting, now_us() - transaction->arrived_us);
	return true;
}

static bool keeps_others_waiting(struct transaction *transaction)
{
	for_each_turn (turn, transaction)
		if (turn->slot && list_next(&turn->slot->turns, turn, link))
			return true;
	return false;
}

static void take_turns_away(struct transaction *transaction, const char *offence, uint32_t limit_ms)
{
	const struct peer *peer = &transaction->holder.peer;
	struct failure why = { 0 };

	failure_set(&why, ERROR_TURN_LOST,
	            "the transaction %s for over %g s while others waited, so it lost its turn and "
	            "the card was reset",
	            offence, limit_ms / 1000.0);
	log_with(LOG_WARNING,
	         &(struct log_fields){ .slot = transaction->turns[0].slot_name,
	                               .error = error_label(why.code),
	                               .program = peer->program,
	                               .pid = peer->pid,
	                               .uid = peer->uid },
	         "%s", why.message);
	for_each_turn (turn, transaction) {
		turn->statistics->turns_lost += turn->slot != NULL;
		turn_lose(turn, why.code, why.message);
	}
}

/* Between jobs. While nobody waits, a holder may stay as long as it likes. */
static void enforce_limits(struct transaction *transaction, bool idle)
{
	const struct config *config = config_current();
	uint64_t hold_deadline = transaction->holder.since_ms + config->hold_limit_ms;
	uint64_t idle_deadline = transaction->idle_since_ms + config->idle_limit_ms;

	if (!keeps_others_waiting(transaction))
		return;
	if (idle && now_ms() >= idle_deadline)
		take_turns_away(transaction, "idled", config->idle_limit_ms);
	else if (now_ms() >= hold_deadline)
		take_turns_away(transaction, "held the slot", config->hold_limit_ms);
	else if (idle)
		timer_start_at(&transaction->timer,
		               idle_deadline < hold_deadline ? idle_deadline : hold_deadline);
}

/* Returns false while the job goes on. */
static bool run_job(struct transaction *transaction, struct job *job)
{
	if (job->phase == JOB_QUEUED) {
		if (!transaction->lone && job->role == JOB_WORK)
			enforce_limits(transaction, false);
		job_start(job);
	} else if (now_ms() >= job->deadline_ms) {
		job_expire(job);
	}
	if (!job_advance(job)) {
		timer_start_at(&transaction->timer, job->deadline_ms);
		return false;
	}
	finish_job(transaction, job);
	return true;
}

static void advance(void *owner)
{
	struct transaction *transaction = owner;
	struct job *job;

	finish_cancelled_jobs(transaction);
	while ((job = first_job(transaction))) {
		bool waiting = !transaction->granted && !transaction->stillborn;

		if (!(waiting ? end_wait(transaction, job) : run_job(transaction, job)))
			return;
	}
	if (!transaction->closing) {
		enforce_limits(transaction, true);
		return;
	}
	for_each_turn (turn, transaction)
		turn_release(turn, transaction->abandoned);
	timer_stop(&transaction->timer);
	free(transaction);
}

struct transaction *transaction_new(const struct peer *peer, struct slot *const *slots,
                                    size_t count, struct job *first, uint32_t wait_timeout_ms,
                                    bool no_wait)
{
	struct transaction *transaction =
		calloc(1, sizeof(*transaction) + count * sizeof(transaction->turns[0]));

	if (!transaction)
		return NULL;
	transaction->arrived_us = now_us();
	transaction->holder = (struct holder){ *peer, transaction->arrived_us / 1000 };
	transaction->wait_deadline_ms = transaction->holder.since_ms + wait_timeout_ms;
	transaction->lone = first->role != JOB_BEGIN;
	transaction->no_wait = no_wait;
	transaction->turn_count = count;
	list_init(&transaction->jobs);
	timer_init(&transaction->timer, advance, transaction);

	for (size_t i = 0; i < count; i++) {
		struct turn *turn = &transaction->turns[i];

		/* A holder that idles learns this way that somebody is waiting. */
		turns_wake(slots[i]);
		turn->transaction = transaction;
		turn->slot = slots[i];
		turn->statistics = slots[i]->statistics;
		turn->card_id = first->needs_card ? slots[i]->view.card_id : 0;
		memcpy(turn->slot_name, slots[i]->view.name, sizeof(turn->slot_name));
		list_append(&slots[i]->turns, &turn->link);
	}
	transaction_submit(transaction->turns, first);
	return transaction;
}

struct turn *transaction_find_turn(struct transaction *transaction, const char *name)
{
	for_each_turn (turn, transaction)
		if (!*name || config_names_slot(name, turn->slot_name))
			return turn;
	return NULL;
}

void transaction_submit(struct turn *turn, struct job *job)
{
	job->transaction = turn->transaction;
	job->turn = turn;
	job->statistics = turn->statistics;
	job->power_ups_seen = turn->slot ? turn->slot->power_ups : 0;
	memcpy(job->stamp.slot, turn->slot_name, sizeof(job->stamp.slot));
	list_append(&turn->transaction->jobs, &job->link);
	transaction_wake(turn->transaction);
}

void transaction_abandon(struct transaction *transaction)
{
	transaction->abandoned = true;
	transaction->closing = true;
	transaction_wake(transaction);
}
