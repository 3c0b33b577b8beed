/* Orders each slot's queue. All queues use the same order, so transactions cannot deadlock. */
#include "turn/queue.h"

#include <string.h>

#include "slot/slots.h"
#include "turn/policy.h"
#include "turn/transaction.h"

#define HANDOVERS_IN_A_ROW 16

static struct turn *first_turn(const struct slot *slot)
{
	return list_first(&queue_of(slot)->turns, struct turn, link);
}

struct turn *slot_holder(const struct slot *slot)
{
	struct turn *turn = first_turn(slot);

	return turn && transaction_is_granted(turn->transaction) ? turn : NULL;
}

/* A program may have a connection for each thread, or for each PC/SC context. */
static bool is_same_program(const struct peer *a, const struct peer *b)
{
	return a->id == b->id || (a->pid && a->pid == b->pid && a->uid == b->uid &&
	                          strcmp(a->program, b->program) == 0);
}

static const struct transaction *held_by(const struct slot *slot, const struct peer *peer)
{
	const struct turn *turn = slot_holder(slot);

	return turn && !turn->transaction->lone &&
	                       is_same_program(&turn->transaction->holder.peer, peer)
	               ? turn->transaction
	               : NULL;
}

bool peer_holds_slot(const struct peer *peer)
{
	list_for_each (struct slot, slot, slots_list(), link)
		if (held_by(slot, peer))
			return true;
	return false;
}

static bool is_held_up(struct transaction *transaction)
{
	for_each_turn (turn, transaction)
		if (turn->slot && turn != first_turn(turn->slot))
			return true;
	return false;
}

static bool may_pass(const struct transaction *transaction, struct transaction *first)
{
	list_for_each (struct slot, slot, slots_list(), link) {
		const struct transaction *held = held_by(slot, &transaction->holder.peer);
		struct passing_facts facts = { .lone = transaction->lone };

		if (!held)
			continue;
		facts.held_is_older = held->arrived_us <= first->arrived_us;
		facts.held_has_passed = held->has_passed;
		for_each_turn (turn, first)
			facts.held_is_wanted |= turn->slot == slot;
		if (policy_judge_passing(facts) == VERDICT_GRANT)
			return true;
	}
	return false;
}

struct turn *slot_next_turn(const struct slot *slot)
{
	struct turn *first = first_turn(slot);

	if (!first || transaction_is_granted(first->transaction) || !is_held_up(first->transaction))
		return first;
	for (struct turn *turn = first; (turn = list_next(&queue_of(slot)->turns, turn, link));)
		if (may_pass(turn->transaction, first->transaction))
			return turn;
	return first;
}

void slot_wake_next(struct slot *slot)
{
	struct turn *turn = slot_next_turn(slot);

	if (turn)
		transaction_wake(turn->transaction);
}

void turn_join(struct turn *turn, struct slot *slot)
{
	struct list *turns = &queue_of(slot)->turns, *place = turns;

	while (place->previous != turns) {
		struct transaction *ahead =
			container_of(place->previous, struct turn, link)->transaction;

		if (transaction_is_granted(ahead) || ahead->priority >= turn->transaction->priority)
			break;
		/* A request with no_wait may now have a transaction ahead of it. */
		transaction_wake(ahead);
		place = place->previous;
	}
	turn->slot = slot;
	list_append(place, &turn->link);
	/* This also tells an idle holder that somebody is waiting. */
	slot_wake_next(slot);
}

void turn_take(struct turn *turn)
{
	turn->transaction->has_passed |= turn != first_turn(turn->slot);
	list_remove(&turn->link);
	list_append(queue_of(turn->slot)->turns.next, &turn->link);
}

void turn_leave(struct turn *turn)
{
	struct slot *slot = turn->slot;
	struct turn *next;

	list_remove(&turn->link);
	turn->slot = NULL;
	next = slot_next_turn(slot);
	/*
	 * Turns that need no reader end at once, and a long queue of them would hold up the loop.
	 * So a hand-over now and then waits for the loop's next round.
	 */
	if (next && ++queue_of(slot)->handovers % HANDOVERS_IN_A_ROW == 0)
		timer_start(&next->transaction->timer, 0);
	else if (next)
		transaction_wake(next->transaction);
}
