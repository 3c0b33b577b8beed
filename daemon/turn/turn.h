/* A slot's queue of turns. Its first turn holds the slot, or is waiting for another slot. */
#pragma once

#include "slot/slot.h"
#include "turn/peer.h"

struct turn_queue {
	struct list turns;
	struct list attachments;
	struct job *running;
	unsigned handovers;
	struct peer last_user; /* of the card; its id is 0 if nobody has sent the card a command */
};

/* A transaction's place in one slot's queue. */
struct turn {
	struct list link;
	struct transaction *transaction;
	struct slot *slot; /* NULL once the turn is over */
	struct statistics *statistics;
	char slot_name[SLOT_NAME_SIZE];
	uint64_t card_id; /* the card that it is meant for; 0 for whichever it finds */
	uint32_t epoch;   /* as its last job left the card; 0 before the first */
	bool met_card;
	bool used_by_other;
	struct failure loss;
};

static inline struct turn_queue *queue_of(const struct slot *slot)
{
	return slot->listener_data;
}

static inline struct turn *first_turn(const struct slot *slot)
{
	return list_first(&queue_of(slot)->turns, struct turn, link);
}
