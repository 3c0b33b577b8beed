/* The decisions about turns. Each is a function of its facts alone, without I/O or a clock. */
#pragma once

#include <stdbool.h>
#include <stdint.h>

#define NEVER UINT64_MAX

enum verdict {
	VERDICT_GRANT,
	VERDICT_WAIT,
	VERDICT_REFUSE_BUSY,
	VERDICT_REFUSE_EXCLUSIVE,
	VERDICT_REFUSE_PROTOCOL,
	VERDICT_KEEP,
	VERDICT_EVICT_IDLE,
	VERDICT_EVICT_OVERSTAYED,
	VERDICT_RESET,
};

/* A transaction that wants a slot. */
struct waiter_facts {
	bool excluded;          /* Another client has the slot to itself. */
	bool first;             /* Nobody holds the slot, and nobody is ahead. */
	bool transaction_ahead; /* Not only lone requests are ahead. */
	bool no_wait;
	bool out_of_time;
};

/* GRANT, WAIT, REFUSE_BUSY or REFUSE_EXCLUSIVE. */
enum verdict policy_judge_waiter(struct waiter_facts facts);

/* A transaction that holds its slots, between two jobs. */
struct holder_facts {
	bool others_wait;
	bool idle; /* It has no job to run. */
	uint64_t idle_ms;
	uint64_t held_ms;
	uint32_t idle_limit_ms;
	uint32_t hold_limit_ms;
};

/* KEEP, EVICT_IDLE or EVICT_OVERSTAYED. *ret_ms is how long KEEP lasts, or the limit broken. */
enum verdict policy_judge_holder(struct holder_facts facts, uint64_t *ret_ms);

/* A client that wants to attach. The attachment that it replaces does not count. */
struct attach_facts {
	bool wants_exclusive;
	bool others_attached;
	bool other_is_exclusive;
	bool changes_protocol; /* It would have to reset the card for that. */
	bool protocol_in_use;  /* Another attachment relies on the card's protocol. */
};

/* GRANT, REFUSE_EXCLUSIVE or REFUSE_PROTOCOL. */
enum verdict policy_judge_attach(struct attach_facts facts);

/* A turn, or an exclusive attachment, that ends. */
struct release_facts {
	bool met_card;       /* The card that it worked with is still there, and powered. */
	bool orderly;        /* Its client ended it, and neither died nor was evicted. */
	bool code_presented; /* A memory card's code was presented for this turn alone. */
};

/* KEEP or RESET. */
enum verdict policy_judge_release(struct release_facts facts);

/* A job that has its turn on a powered card. */
struct use_facts {
	bool sends_commands;
	bool commands_follow; /* It is a Begin or an Attach. */
	bool secret_presented;
	bool other_user; /* The card's last command was another Unix user's. */
	bool users_share_secrets;
};

/* KEEP or RESET. */
enum verdict policy_judge_use(struct use_facts facts);
