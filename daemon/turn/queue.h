/* A slot's queue of turns: its holder, if any, and then its waiters by priority and arrival. */
#pragma once

#include "turn/session.h"

struct turn_queue {
	struct list turns;
	struct list attachments;
	struct job *running;
	unsigned handovers;
	struct card_usage usage;
};

/* A transaction's place in one slot's queue. */
struct turn {
	struct list link;
	struct transaction *transaction;
	struct slot *slot; /* NULL once the turn is over */
	struct statistics *statistics;
	char slot_name[SLOT_NAME_SIZE];
	uint64_t card_id; /* the card that the turn is for; 0 for whichever it finds */
	uint32_t epoch;   /* the card's epoch after the turn's last job; 0 before the first */
	bool met_card;
	bool used_by_other;
	struct failure loss;
};

static inline struct turn_queue *queue_of(const struct slot *slot)
{
	return slot->listener_data;
}

/* The turn that holds the slot, or NULL. */
struct turn *slot_holder(const struct slot *slot);
/* The holder, or else the turn that is to get the slot. NULL if the queue is empty. */
struct turn *slot_next_turn(const struct slot *slot);

/* Whether the client's program holds any slot in a transaction. */
bool peer_holds_slot(const struct peer *peer);

void turn_join(struct turn *turn, struct slot *slot);
/* Makes the turn the holder of its slot. */
void turn_take(struct turn *turn);
void turn_leave(struct turn *turn);

/* Wakes the transaction of slot_next_turn(). */
void slot_wake_next(struct slot *slot);
