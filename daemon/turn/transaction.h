/* A client's turns on one or more slots, and the jobs that run in them. */
#pragma once

#include "turn/job.h"

#define TRANSACTION_SLOTS_MAX 8

/* transaction.c has the transitions. */
enum transaction_state {
	TRANSACTION_WAITING = 1,
	TRANSACTION_ORPHANED, /* It still waits, but its client has gone. */
	TRANSACTION_REFUSED,  /* Its first job has failed, and so do those behind it. */
	TRANSACTION_HOLDING,
	TRANSACTION_ENDED,
	TRANSACTION_ABANDONED, /* It holds its slots only until its jobs have ended. */
};

struct transaction {
	enum transaction_state state;
	struct holder holder; /* since_ms is the arrival, and later the start of the turns */
	enum priority priority;
	bool lone; /* It is a single request without Begin, and ends with its first job. */
	bool no_wait;
	bool has_passed; /* It got its turn ahead of one that was waiting for another slot. */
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

static inline bool transaction_is_granted(const struct transaction *transaction)
{
	return transaction->state >= TRANSACTION_HOLDING;
}

static inline struct job *first_job(const struct transaction *transaction)
{
	return list_first(&transaction->jobs, struct job, link);
}

/* Makes the transaction look at its state afresh, once the current callback has returned. */
static inline void transaction_wake(struct transaction *transaction)
{
	timer_soon(&transaction->timer);
}

/* How a transaction queues. */
struct ticket {
	enum priority priority;
	uint32_t wait_timeout_ms;
	bool no_wait;
};

/*
 * Makes a transaction, and queues it on all the slots at once. It is lone unless `first` has the
 * role JOB_BEGIN. It frees itself after a lone job, a failed JOB_BEGIN, a JOB_END, or
 * transaction_abandon(). Returns NULL if memory is short.
 */
struct transaction *transaction_new(const struct peer *peer, struct slot *const *slots,
                                    size_t count, struct job *first, struct ticket ticket);

/* Finds a turn by its slot's name or alias. "" means the first slot. */
struct turn *transaction_find_turn(struct transaction *transaction, const char *name);

/* Queues a job on one of the transaction's turns. The jobs run one after another. */
void transaction_submit(struct turn *turn, struct job *job);

/*
 * For a client that has gone. The queued jobs still end as usual, and the cards may then be reset.
 */
void transaction_abandon(struct transaction *transaction);

/* Takes all the transaction's turns away. A command that is with the card finishes first. */
void transaction_evict(struct transaction *transaction, const char *why);

/*
 * Takes one turn away, so that its jobs fail with `code`. After ERROR_TURN_LOST and ERROR_DENIED
 * the card may be reset.
 */
void turn_lose(struct turn *turn, enum error code, const char *why);
