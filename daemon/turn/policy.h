/* The decisions about turns. Each is a function of its facts alone, without I/O or a clock. */
#pragma once

#include <stdbool.h>
#include <stdint.h>

#include "config/config.h"

#define NEVER UINT64_MAX
/* How long a holder may idle while a client of a higher priority waits. */
#define OUTRANKED_IDLE_LIMIT_MS 2000

enum verdict {
	VERDICT_GRANT,
	VERDICT_WAIT,
	VERDICT_ANSWER, /* Reply without a turn, from what the daemon knows. */
	VERDICT_REFUSE_BUSY,
	VERDICT_REFUSE_EXCLUSIVE,
	VERDICT_REFUSE_PROTOCOL,
	VERDICT_REFUSE_SHUTDOWN,
	VERDICT_KEEP,
	VERDICT_EVICT_IDLE,
	VERDICT_EVICT_OVERSTAYED,
	VERDICT_EVICT_OUTRANKED,
	VERDICT_RESET,
};

/* A transaction that wants a slot. */
struct waiter_facts {
	bool next;              /* The slot is free, and this transaction is next. */
	bool transaction_ahead; /* A Begin is ahead, and not only lone requests. */
	bool excluded;          /* Another client has the slot to itself. */
	bool answer_known;      /* The request only looks, or is certain to fail. */
	bool no_wait;
	bool out_of_time;
	bool draining;    /* The daemon is about to stop. */
	bool in_progress; /* The client holds a slot, and may need this one to finish. */
};

/* GRANT, WAIT, ANSWER, REFUSE_BUSY, REFUSE_EXCLUSIVE or REFUSE_SHUTDOWN. */
enum verdict policy_judge_waiter(struct waiter_facts facts);

/*
 * A transaction that would like to pass the first in its queue, because the first still waits for
 * another slot. "Held" means a transaction that the same program holds already.
 */
struct passing_facts {
	bool lone;
	bool held_is_older;   /* The held transaction arrived before the first. */
	bool held_is_wanted;  /* The first waits for a slot of the held transaction. */
	bool held_has_passed; /* The held transaction got its own turn by passing. */
};

/* GRANT if the transaction may go ahead of the first, or else WAIT. */
enum verdict policy_judge_passing(struct passing_facts facts);

/* A transaction that holds its slots, between two jobs. */
struct holder_facts {
	enum priority priority;
	/* The priority of the first request that really waits for the card, or UNSET. */
	enum priority waiter_priority;
	bool idle;       /* The holder has no job to run. */
	bool slot_empty; /* The holder is waiting for a card. */
	uint64_t idle_ms;
	uint64_t held_ms;
	uint64_t card_ms; /* since the last of its cards came */
	uint32_t idle_limit_ms;
	uint32_t hold_limit_ms;
};

/* KEEP or an EVICT. *ret_ms is how long KEEP lasts, or the limit that was broken. */
enum verdict policy_judge_holder(struct holder_facts facts, uint64_t *ret_ms);

/* A client that wants to attach. The attachment that it replaces does not count. */
struct attach_facts {
	bool wants_exclusive;
	bool others_attached;
	bool other_is_exclusive;
	bool changes_protocol; /* The card would have to be reset to run the wanted protocol. */
	/* Another attachment, or another client's PIN, relies on the card as it is. */
	bool protocol_in_use;
};

/* GRANT, REFUSE_EXCLUSIVE or REFUSE_PROTOCOL. */
enum verdict policy_judge_attach(struct attach_facts facts);

/* A turn, or an exclusive attachment, that ends. */
struct release_facts {
	bool met_card;       /* The card that the client used is still there, and powered. */
	bool orderly;        /* The client ended it, and neither died nor was evicted. */
	bool lone;           /* The turn was for a single request. */
	bool code_presented; /* A memory card's code was presented for this turn alone. */
	bool others_command; /* The card's last command was another client's. */
	bool others_secret;  /* The PIN or code that is in force is another client's. */
};

/* KEEP or RESET. */
enum verdict policy_judge_release(struct release_facts facts);

/* A job that has its turn on a powered card. */
struct use_facts {
	bool sends_commands;
	bool secret_presented;
	bool other_user; /* The card's last command was another Unix user's. */
	bool users_share_secrets;
};

/* KEEP or RESET. */
enum verdict policy_judge_use(struct use_facts facts);
