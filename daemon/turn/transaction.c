/*
 * A transaction waits until it is next in all its queues, runs its jobs, and lets go. Whatever
 * happens to it only wakes it: advance() then looks at the state afresh, from the loop.
 *
 * What happens if:
 * - its wait runs out, or its Begin fails? It is refused, and the jobs behind fail likewise.
 * - it only looks, and another holds the slot? It is answered without ever getting a turn.
 * - its card leaves, or policy.c evicts it? It loses that turn, but stays open until its End.
 * - its client goes, or its End is cut short? It is abandoned, and its cards may be reset.
 */
#include "turn/transaction.h"

#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "base/log.h"
#include "slot/statistics.h"
#include "turn/check.h"
#include "turn/facts.h"

enum transaction_event {
	GRANTED,
	REFUSED,
	FINISHED, /* The transaction's End, or its lone job, has run. */
	ABANDONED,
	EVENT_COUNT,
};

/* An event without an entry changes nothing. */
static const enum transaction_state transitions[TRANSACTION_ABANDONED + 1][EVENT_COUNT] = {
	[TRANSACTION_WAITING] = { [GRANTED] = TRANSACTION_HOLDING,
	                          [REFUSED] = TRANSACTION_REFUSED,
	                          [FINISHED] = TRANSACTION_REFUSED,
	                          [ABANDONED] = TRANSACTION_ORPHANED },
	[TRANSACTION_ORPHANED] = { [GRANTED] = TRANSACTION_ABANDONED,
	                           [REFUSED] = TRANSACTION_REFUSED,
	                           [FINISHED] = TRANSACTION_REFUSED },
	[TRANSACTION_HOLDING] = { [REFUSED] = TRANSACTION_REFUSED,
	                          [FINISHED] = TRANSACTION_ENDED,
	                          [ABANDONED] = TRANSACTION_ABANDONED },
	[TRANSACTION_ABANDONED] = { [REFUSED] = TRANSACTION_REFUSED },
};

static void take_event(struct transaction *transaction, enum transaction_event event)
{
	if (transitions[transaction->state][event])
		transaction->state = transitions[transaction->state][event];
}

/* Gives the slot up. `trouble` says what became of the client, or is NULL after an orderly end. */
static void turn_release(struct turn *turn, const char *trouble)
{
	const struct transaction *transaction = turn->transaction;

	if (!turn->slot)
		return;
	if (turn->met_card && turn->card_id == turn->slot->view.card_id)
		session_reset_after_turn(turn->slot, &transaction->holder.peer, transaction->lone,
		                         trouble);
	turn_leave(turn);
}

void turn_lose(struct turn *turn, enum error code, const char *why)
{
	struct transaction *transaction = turn->transaction;
	struct log_fields fields =
		peer_log_fields(&transaction->holder.peer, turn->slot_name, code);
	bool ousted = code == ERROR_TURN_LOST || code == ERROR_DENIED;

	if (!turn->slot)
		return;
	if (transaction_is_granted(transaction) && (ousted || !transaction->lone))
		log_with(code == ERROR_NO_CARD ? LOG_INFO : LOG_WARNING, &fields,
		         "the turn ends: %s", why);
	failure_set(&turn->loss, code, "%s", why);
	turn_release(turn, ousted ? "lost its turn" : NULL);
	transaction_wake(transaction);
}

void transaction_evict(struct transaction *transaction, const char *why)
{
	struct job *job = first_job(transaction);

	for_each_turn (turn, transaction) {
		turn->statistics->turns_lost += turn->slot != NULL;
		turn_lose(turn, ERROR_TURN_LOST, why);
	}
	if (job && job->phase == JOB_RUNNING && !job->cancelled)
		job_cancel(job, ERROR_TURN_LOST);
}

static void finish_job(struct transaction *transaction, struct job *job)
{
	if (job->role == JOB_BEGIN && job->failure.code) {
		take_event(transaction, REFUSED);
		for_each_turn (turn, transaction) {
			turn_release(turn, NULL);
			turn->loss = job->failure;
		}
	} else if (job->role == JOB_END && (job->cancelled || job->failure.code == ERROR_TIMEOUT)) {
		/* An End that was cut short has not applied its disposition. */
		take_event(transaction, ABANDONED);
	} else if (job->role == JOB_END || transaction->lone) {
		take_event(transaction, FINISHED);
	} else {
		transaction->idle_since_ms = now_ms();
	}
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

static void refuse(struct job *job, enum verdict verdict, const struct turn *turn,
                   const struct holder *blocker)
{
	const struct turn *holding = slot_holder(turn->slot);
	const char *verb = "been first in line";
	uint64_t tenths;

	if (verdict == VERDICT_REFUSE_SHUTDOWN || !blocker) {
		failure_set(&job->failure, ERROR_SHUTDOWN,
		            "the daemon is stopping; try again soon");
		return;
	}
	if (verdict == VERDICT_REFUSE_EXCLUSIVE)
		verb = "had it to itself";
	else if (holding && blocker == &holding->transaction->holder)
		verb = "held it";
	tenths = (now_ms() - blocker->since_ms) / 100;
	job->blocker = *blocker;
	failure_set(&job->failure, verdict == VERDICT_REFUSE_BUSY ? ERROR_BUSY : ERROR_EXCLUSIVE,
	            "slot %s is busy: %s (pid %ld) has %s for %" PRIu64 ".%" PRIu64
	            " s; try again later",
	            turn->slot_name, blocker->peer.program, (long)blocker->peer.pid, verb,
	            tenths / 10, tenths % 10);
}

/* Returns false while the wait goes on. */
static bool end_wait(struct transaction *transaction, struct job *job)
{
	bool due = true;

	for_each_turn (turn, transaction) {
		const struct holder *blocker;
		enum verdict verdict = turn->slot ? judge_waiter(turn, &blocker) : VERDICT_ANSWER;

		due &= verdict == VERDICT_GRANT;
		if (verdict == VERDICT_GRANT || verdict == VERDICT_WAIT)
			continue;
		if (!turn->slot)
			job->failure = turn->loss;
		else if (verdict == VERDICT_ANSWER)
			job_answer(job);
		else
			refuse(job, verdict, turn, blocker);
		finish_job(transaction, job);
		return true;
	}
	if (!due) {
		/*
		 * A change on one slot may have made this transaction a real waiter, so the holders
		 * of its other slots must check their limits again.
		 */
		for_each_turn (turn, transaction)
			if (transaction->turn_count > 1 && slot_holder(turn->slot))
				slot_wake_next(turn->slot);
		timer_start_at(&transaction->timer, transaction->wait_deadline_ms);
		return false;
	}
	take_event(transaction, GRANTED);
	for_each_turn (turn, transaction)
		turn_take(turn);
	transaction->holder.since_ms = now_ms();
	histogram_add(&job->statistics->waiting, now_us() - transaction->arrived_us);
	return true;
}

static void enforce_limits(struct transaction *transaction)
{
	const struct peer *waiter = NULL;
	char why[FAILURE_MESSAGE_SIZE];
	uint64_t ms;
	enum verdict verdict = judge_holder(transaction, &ms, &waiter);

	if (verdict == VERDICT_KEEP) {
		if (ms != NEVER && !first_job(transaction))
			timer_start(&transaction->timer, ms);
		return;
	}
	snprintf(why, sizeof(why),
	         "the transaction %s for over %g s while others waited, so it lost its turn to %s "
	         "(pid %ld)%s",
	         verdict == VERDICT_EVICT_OVERSTAYED ? "held the slot" : "idled", ms / 1000.0,
	         waiter->program, (long)waiter->pid,
	         verdict == VERDICT_EVICT_OUTRANKED ? ", which has a higher priority" : "");
	transaction_evict(transaction, why);
}

/* Returns false while the job goes on. */
static bool run_job(struct transaction *transaction, struct job *job)
{
	if (job->phase == JOB_QUEUED) {
		if (!transaction->lone && job->role == JOB_WORK)
			enforce_limits(transaction);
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
		bool waiting = transaction->state < TRANSACTION_REFUSED;

		if (!(waiting ? end_wait(transaction, job) : run_job(transaction, job)))
			return;
	}
	if (transaction->state == TRANSACTION_HOLDING) {
		enforce_limits(transaction);
		return;
	}
	for_each_turn (turn, transaction)
		turn_release(turn, transaction->state == TRANSACTION_ABANDONED
		                           ? "went away in its turn"
		                           : NULL);
	timer_stop(&transaction->timer);
	free(transaction);
}

struct transaction *transaction_new(const struct peer *peer, struct slot *const *slots,
                                    size_t count, struct job *first, struct ticket ticket)
{
	struct transaction *transaction =
		calloc(1, sizeof(*transaction) + count * sizeof(transaction->turns[0]));

	if (!transaction)
		return NULL;
	transaction->state = TRANSACTION_WAITING;
	transaction->arrived_us = now_us();
	transaction->holder = (struct holder){ *peer, transaction->arrived_us / 1000 };
	transaction->wait_deadline_ms = transaction->holder.since_ms + ticket.wait_timeout_ms;
	transaction->lone = first->role != JOB_BEGIN;
	transaction->no_wait = ticket.no_wait;
	transaction->priority = ticket.priority;
	transaction->turn_count = count;
	list_init(&transaction->jobs);
	timer_init(&transaction->timer, advance, transaction);

	for (size_t i = 0; i < count; i++) {
		struct turn *turn = &transaction->turns[i];

		turn->transaction = transaction;
		turn->statistics = slots[i]->statistics;
		turn->card_id = first->needs_card ? slots[i]->view.card_id : 0;
		memcpy(turn->slot_name, slots[i]->view.name, sizeof(turn->slot_name));
		turn_join(turn, slots[i]);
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
	job_set_turn(job, turn);
	job->statistics = turn->statistics;
	memcpy(job->stamp.slot, turn->slot_name, sizeof(job->stamp.slot));
	list_append(&turn->transaction->jobs, &job->link);
	transaction_wake(turn->transaction);
}

void transaction_abandon(struct transaction *transaction)
{
	take_event(transaction, ABANDONED);
	transaction_wake(transaction);
}
