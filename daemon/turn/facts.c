/* Describes waiters and holders to the policy. */
#include "turn/facts.h"

#include "turn/attachment.h"
#include "turn/check.h"

static bool draining;

void facts_note_draining(void)
{
	draining = true;
}

static const struct transaction *find_ahead(const struct turn *turn, bool lone_too)
{
	list_for_each (struct turn, ahead, &queue_of(turn->slot)->turns, link) {
		if (ahead == turn)
			break;
		if (lone_too || !ahead->transaction->lone)
			return ahead->transaction;
	}
	return NULL;
}

/* A client's requests run in order, and an earlier one may change the answer. */
static bool follows_own_request(const struct turn *turn)
{
	list_for_each (struct turn, ahead, &queue_of(turn->slot)->turns, link) {
		if (ahead == turn)
			break;
		if (ahead->transaction->holder.peer.id == turn->transaction->holder.peer.id &&
		    first_job(ahead->transaction))
			return true;
	}
	return false;
}

enum verdict judge_waiter(struct turn *turn, const struct holder **ret_blocker)
{
	const struct transaction *transaction = turn->transaction, *ahead = NULL;
	const struct attachment *exclusive = attachments_find_exclusive(turn->slot);
	const struct peer *peer = &transaction->holder.peer;
	const struct job *job = first_job(transaction);
	struct waiter_facts facts = {
		.next = turn == slot_next_turn(turn->slot),
		.excluded = exclusive && exclusive->holder.peer.id != peer->id,
		.no_wait = transaction->no_wait,
		.out_of_time = now_ms() >= transaction->wait_deadline_ms,
		.draining = draining,
	};
	enum verdict verdict;

	facts.in_progress = draining && ((exclusive && !facts.excluded) || peer_holds_slot(peer));
	facts.answer_known = (!facts.next || facts.excluded) && job->turn == turn &&
	                     job_answer_is_known(job) && !follows_own_request(turn);
	if (facts.no_wait || facts.answer_known || facts.out_of_time)
		ahead = find_ahead(turn, false);
	facts.transaction_ahead = ahead;
	verdict = policy_judge_waiter(facts);

	if (verdict == VERDICT_REFUSE_BUSY && facts.out_of_time)
		ahead = find_ahead(turn, true);
	*ret_blocker = ahead ? &ahead->holder : NULL;
	if (facts.excluded)
		*ret_blocker = &exclusive->holder;
	return verdict;
}

bool turn_waits(struct turn *turn)
{
	const struct holder *blocker;
	enum verdict verdict;

	if (transaction_is_granted(turn->transaction) || !first_job(turn->transaction))
		return false;
	verdict = judge_waiter(turn, &blocker);
	return verdict == VERDICT_WAIT || verdict == VERDICT_GRANT;
}

/*
 * Whether the transaction would use the card if it got its turns now. No other waiter is worth
 * ending a holder's session for.
 */
static bool really_waits(struct transaction *transaction)
{
	const struct job *job = first_job(transaction);
	const struct turn *holding;

	if (transaction->state != TRANSACTION_WAITING || !job || job->cancelled)
		return false;
	for_each_turn (turn, transaction) {
		if (!turn->slot || !turn_waits(turn) ||
		    (job->needs_card && turn->slot->view.state == CARD_ABSENT))
			return false;
		/* A holder of a higher priority keeps it from starting in any case. */
		holding = slot_holder(turn->slot);
		if (holding && holding->transaction->priority > transaction->priority)
			return false;
	}
	return job_may_use_card(job);
}

static const struct transaction *find_waiter(const struct slot *slot)
{
	list_for_each (struct turn, turn, &queue_of(slot)->turns, link)
		if (really_waits(turn->transaction))
			return turn->transaction;
	return NULL;
}

/* A SAM does not count as a card, since a till may hold one while it waits for a customer. */
bool transaction_awaits_card(struct transaction *transaction)
{
	bool empty = false;

	for_each_turn (turn, transaction) {
		if (turn->slot && turn->slot->view.state == CARD_ABSENT)
			empty = true;
		else if (turn->slot && !turn->slot->view.sam)
			return false;
	}
	return empty;
}

enum verdict judge_holder(struct transaction *transaction, uint64_t *ret_ms,
                          const struct peer **ret_waiter)
{
	uint64_t now = now_ms();
	struct holder_facts facts = {
		.priority = transaction->priority,
		.idle = !first_job(transaction),
		.slot_empty = transaction_awaits_card(transaction),
		.idle_ms = now - transaction->idle_since_ms,
		.held_ms = now - transaction->holder.since_ms,
		.card_ms = NEVER,
		.idle_limit_ms = config_current()->idle_limit_ms,
		.hold_limit_ms = config_current()->hold_limit_ms,
	};

	for_each_turn (turn, transaction) {
		const struct transaction *waiter = turn->slot ? find_waiter(turn->slot) : NULL;

		if (turn->slot && now - turn->slot->inserted_ms < facts.card_ms)
			facts.card_ms = now - turn->slot->inserted_ms;
		if (waiter && waiter->priority > facts.waiter_priority) {
			facts.waiter_priority = waiter->priority;
			*ret_waiter = &waiter->holder.peer;
		}
	}
	return policy_judge_holder(facts, ret_ms);
}
