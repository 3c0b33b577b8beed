/*
 * A client's card handle, and its place in the slot's queue.
 *
 * When a begin, transmit or reconnect gets SCARD_E_SHARING_VIOLATION, pcsc-lite's library sleeps
 * 100 ms and tries again. Holding the reply back until the turn comes saves that sleep, but keeps
 * the client's context locked. So the reply is held for a limited time, and the place is kept from
 * one try to the next. The place is an empty transaction, and never the command itself. So a
 * command cannot run after its client has been refused.
 */
#pragma once

#include "card.h"
#include "lists.h"
#include "upstream.h"

/* What a call does when another's transaction is in the way. */
enum queueing {
	QUEUE_NEVER,     /* The call is refused. */
	QUEUE_IN_DAEMON, /* The call waits in the daemon, for as long as it takes. */
	QUEUE_IN_TRIES,  /* The call takes a place, and keeps it between the client's tries. */
	/*
	 * As QUEUE_IN_TRIES once the client is known to retry. Until then the call is refused,
	 * because the client may have set PCSCLITE_NO_BLOCKING.
	 */
	QUEUE_IF_RETRIED,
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
	bool retries; /* The client has been seen to try again after a refusal. */
	/* Called when a call ends, perhaps from inside handle_start(). It may free the handle. */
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
	struct call asked; /* The call as it was before its first try. */
	struct call call;

	struct call place; /* The reservation. It has a request while the handle queues. */
	struct event timer;
	uint64_t refused_ms; /* When the last call was refused without a place, or 0. */
};

LONG handle_new(struct handle_owner *owner, struct handle **ret);
void handle_free(struct handle *handle);

/* Runs a call of card.h on an idle handle. */
void handle_start(struct handle *handle, const struct call *call, step_fn *function,
                  enum queueing queueing, unsigned hold_ms);

/* Ends the running call as soon as that is safe. The owner's finished() is called as usual. */
void handle_cancel(struct handle *handle);
