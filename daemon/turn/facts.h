/* Gathers from the queues the facts that policy.c judges. Nothing here changes anything. */
#pragma once

#include "turn/policy.h"
#include "turn/transaction.h"

/* From now on, only a client that holds a slot gets another. */
void facts_note_draining(void);

/* If the verdict is a refusal, *ret_blocker is the client that is in the way, or NULL. */
enum verdict judge_waiter(struct turn *turn, const struct holder **ret_blocker);

/*
 * Whether a turn in a slot's queue waits there. A request that is answered or refused at once is in
 * the queue too, until the loop comes to it.
 */
bool turn_waits(struct turn *turn);

/*
 * If the verdict is an eviction, *ret_waiter is the client that gains by it. *ret_ms is as in
 * policy_judge_holder().
 */
enum verdict judge_holder(struct transaction *transaction, uint64_t *ret_ms,
                          const struct peer **ret_waiter);

bool transaction_awaits_card(struct transaction *transaction);
