/*
 * A transaction waits until it is first in all its queues, runs its jobs, and lets go. Whatever
 * happens to it only wakes it: advance() then looks at the state afresh, from the loop.
 *
 * What happens if:
 * - its wait runs out, or its Begin fails? It is refused, and the jobs behind fail likewise.
 * - its card leaves, or policy.c evicts it? It loses that turn, but stays open until its End.
 * - its client goes, or its End is cut short? It is abandoned, and its cards are reset.
 */
#include "turn/transaction.h"

#include <inttypes.h>
#include <stdlib.h>
#include <string.h>

#include "base/log.h"
#include "slot/statistics.h"
#include "turn/attachment.h"
#include "turn/policy.h"

#define HANDOVERS_IN_A_ROW 16

enum transaction_event {
	GRANTED,
	REFUSED,
	FINISHED, /* Its End, or its lone job, has run. */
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

/* Turns that need no reader would otherwise all run before the loop looks at anything else. */
static void hand_over(struct slot *slot)
{
	struct turn *next = first_turn(slot);

	if (next && ++queue_of(slot)->handovers % HANDOVERS_IN_A_ROW == 0)
		timer_start(&next->transaction->timer, 0);
	else if (next)
		transaction_wake(next->transaction);
}

static void turn_release(struct turn *turn, bool orderly)
{
	struct slot *slot = turn->slot;
	struct release_facts facts = { .orderly = orderly };

	if (!slot)
		return;
	facts.met_card = turn->met_card && slot->view.state == CARD_READY &&
	                 turn->card_id == slot->view.card_id;
	facts.code_presented = slot->card.power.lock_after_turn;
	if (policy_judge_release(facts) == VERDICT_RESET)
		slot_change_power(slot, DISPOSITION_POWER_CYCLE);
	list_remove(&turn->link);
	turn->slot = NULL;
	hand_over(slot);
}

void turn_lose(struct turn *turn, enum error code, const char *why)
{
	if (!turn->slot)
		return;
	failure_set(&turn->loss, code, "%s", why);
	turn_release(turn, code != ERROR_TURN_LOST && code != ERROR_DENIED);
	transaction_wake(turn->transaction);
}

static void finish_job(struct transaction *transaction, struct job *job)
{
	if (job->role == JOB_BEGIN && job->failure.code) {
		take_event(transaction, REFUSED);
		for_each_turn (turn, transaction) {
			turn_release(turn, true);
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

static const struct transaction *find_ahead(struct turn *turn, bool lone_too)
{
	list_for_each (struct turn, ahead, &queue_of(turn->slot)->turns, link) {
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
	const struct transaction *transaction = turn->transaction, *ahead = NULL;
	const struct attachment *exclusive = attachments_find_exclusive(turn->slot);
	struct waiter_facts facts = {
		.excluded = exclusive && exclusive->holder.peer.id != transaction->holder.peer.id,
		.first = turn == first_turn(turn->slot),
		.transaction_ahead = transaction->no_wait && find_ahead(turn, false),
		.no_wait = transaction->no_wait,
		.out_of_time = now_ms() >= transaction->wait_deadline_ms,
	};
	enum verdict verdict = policy_judge_waiter(facts);

	if (exclusive && verdict == VERDICT_REFUSE_EXCLUSIVE)
		refuse(job, ERROR_EXCLUSIVE, turn, &exclusive->holder, "had it to itself");
	else if (verdict == VERDICT_REFUSE_BUSY && (ahead = find_ahead(turn, facts.out_of_time)))
		refuse(job, ERROR_BUSY, turn, &ahead->holder,
		       transaction_is_granted(ahead) ? "held it" : "been first in line");
	return verdict == VERDICT_GRANT;
}

/* Returns false while the wait goes on. */
static bool end_wait(struct transaction *transaction, struct job *job)
{
	bool due = true;

	for_each_turn (turn, transaction) {
		if (turn->slot)
			due &= turn_is_due(turn, job);
		else
			job->failure = turn->loss;
		if (job->failure.code) {
			finish_job(transaction, job);
			return true;
		}
	}
	if (!due) {
		timer_start_at(&transaction->timer, transaction->wait_deadline_ms);
		return false;
	}
	take_event(transaction, GRANTED);
	transaction->holder.since_ms = now_ms();
	histogram_add(&job->statistics->waiting, now_us() - transaction->arrived_us);
	return true;
}

static bool keeps_others_waiting(struct transaction *transaction)
{
	for_each_turn (turn, transaction)
		if (turn->slot && list_next(&queue_of(turn->slot)->turns, turn, link))
			return true;
	return false;
}

static void take_turns_away(struct transaction *transaction, const char *offence, uint64_t limit_ms)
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

static void enforce_limits(struct transaction *transaction)
{
	uint64_t now = now_ms(), ms;
	struct holder_facts facts = {
		.others_wait = keeps_others_waiting(transaction),
		.idle = list_empty(&transaction->jobs),
		.idle_ms = now - transaction->idle_since_ms,
		.held_ms = now - transaction->holder.since_ms,
		.idle_limit_ms = config_current()->idle_limit_ms,
		.hold_limit_ms = config_current()->hold_limit_ms,
	};
	enum verdict verdict = policy_judge_holder(facts, &ms);

	if (verdict != VERDICT_KEEP)
		take_turns_away(transaction,
		                verdict == VERDICT_EVICT_IDLE ? "idled" : "held the slot", ms);
	else if (facts.idle && ms != NEVER)
		timer_start(&transaction->timer, ms);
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
		turn_release(turn, transaction->state != TRANSACTION_ABANDONED);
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
	transaction->state = TRANSACTION_WAITING;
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
		if (first_turn(slots[i]))
			transaction_wake(first_turn(slots[i])->transaction);
		turn->transaction = transaction;
		turn->slot = slots[i];
		turn->statistics = slots[i]->statistics;
		turn->card_id = first->needs_card ? slots[i]->view.card_id : 0;
		memcpy(turn->slot_name, slots[i]->view.name, sizeof(turn->slot_name));
		list_append(&queue_of(slots[i])->turns, &turn->link);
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
	take_event(transaction, ABANDONED);
	transaction_wake(transaction);
}
