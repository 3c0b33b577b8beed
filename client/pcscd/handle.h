/*
 * A client's card handle, and its place in the slot's queue.
 *
 * pcsc-lite's library answers SCARD_E_SHARING_VIOLATION to a begin, transmit or reconnect by
 * sleeping 100 ms and asking again. Holding the reply until the turn comes saves that sleep, but
 * keeps the client's context locked. So the reply is held for a limited time, and the place is kept
 * from one try to the next. The place is an empty transaction, never the command itself, which
 * therefore cannot run after its client has been refused.
 */
#pragma once

#include "card.h"
#include "lists.h"
#include "upstream.h"

/* What a call does when another's transaction is in the way. */
enum queueing {
	QUEUE_NEVER,      /* It is refused. */
	QUEUE_IN_DAEMON,  /* It waits there, for as long as it takes. */
	QUEUE_IN_TRIES,   /* It takes a place. */
	QUEUE_IF_RETRIED, /* Likewise, unless the client may have set PCSCLITE_NO_BLOCKING. */
};

enum handle_state {
	HANDLE_IDLE,
	HANDLE_RUNNING,
	HANDLE_HOLDING, /* The call waits for its place to reach the front. */
};

struct handle;

/* What the handles of one client share. */
struct handle_owner {
	const struct peer *peer;
	struct card_types *types;
	bool retries; /* Its library has been seen to ask again after a refusal. */
	/* Told of the end of each call, perhaps from within handle_start(). It may free the handle.
	 */
	void (*finished)(struct handle_owner *owner, struct handle *handle, LONG result);
};

struct handle {
	LIST_ENTRY(handle) link;
	uint32_t id;
	struct handle_owner *owner;
	struct upstream upstream;
	struct card card;

	enum handle_state state;
	step_fn *function;
	enum queueing queueing;
	unsigned hold_ms;
	struct call asked; /* As it was before its first try. */
	struct call call;

	struct call place; /* It has a request while it is in the queue. */
	struct event timer;
	uint64_t refused_ms; /* When the last call was refused without a place, or 0. */
};

LONG handle_new(struct handle_owner *owner, struct handle **ret);
void handle_free(struct handle *handle);

/* Runs a call of card.h on an idle handle. */
void handle_start(struct handle *handle, const struct call *call, step_fn *function,
                  enum queueing queueing, unsigned hold_ms);

/* Hastens the end of the call that is under way. The owner is told as usual. */
void handle_cancel(struct handle *handle);
