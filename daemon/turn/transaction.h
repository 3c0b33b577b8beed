/* Turns on slots, in order of arrival, and the jobs that run in them. */
#pragma once

#include "turn/job.h"

#define TRANSACTION_SLOTS_MAX 8

/* A transaction's place in one slot's queue. */
struct turn {
	struct list link;
	struct transaction *transaction;
	struct slot *slot; /* NULL once the turn is lost */
	struct statistics *statistics;
	char slot_name[SLOT_NAME_SIZE];
	uint64_t card_id; /* the card that it is meant for; 0 for whichever it finds */
	uint32_t epoch;   /* as its last job left the card; 0 before the first */
	bool met_card;
	bool used_by_other;
	struct failure loss;
};

struct transaction {
	struct holder holder; /* since its arrival, and then since it got its turns */
	bool lone;            /* It ends with its first job. */
	bool no_wait;
	bool granted;
	bool closing;
	bool abandoned;
	bool stillborn; /* Its first job failed, and so do those behind it. */
	uint64_t arrived_us;
	uint64_t wait_deadline_ms;
	uint64_t idle_since_ms;
	struct list jobs;
	struct timer timer;
	size_t turn_count;
	struct turn turns[];
};

#define for_each_turn(turn, transaction)                                                           \
	for (struct turn * (turn) = (transaction)->turns;                                          \
	     (turn) < (transaction)->turns + (transaction)->turn_count; (turn)++)

/*
 * Queues on all the slots at once. Every queue then has the transactions in the same order, so
 * they cannot deadlock. It is lone unless `first` has the role JOB_BEGIN. It frees itself once it
 * is closed: after a lone job, a failed JOB_BEGIN, a JOB_END, or transaction_abandon().
 * NULL if memory is short.
 */
struct transaction *transaction_new(const struct peer *peer, struct slot *const *slots,
                                    size_t count, struct job *first, uint32_t wait_timeout_ms,
                                    bool no_wait);

/* By name or alias; "" means the first. */
struct turn *transaction_find_turn(struct transaction *transaction, const char *name);

/* Jobs run one after another. */
void transaction_submit(struct turn *turn, struct job *job);

/* The client is gone. Its jobs still end as usual; then its cards are reset. */
void transaction_abandon(struct transaction *transaction);

void transaction_wake(struct transaction *transaction);

/* Its jobs fail with `code`. After ERROR_TURN_LOST and ERROR_DENIED the card is reset. */
void turn_lose(struct turn *turn, enum error code, const char *why);

/* For the slot. */
void turns_wake(struct slot *slot);
/* Whether a job has its turn, and waits for the slot to settle. */
bool turns_await_slot(struct slot *slot);
void turns_lose_card(struct slot *slot, enum error code, const char *why, bool spare_unmet);
void turns_lose_all(struct slot *slot, enum error code, const char *why);
