/*
 * A PC/SC card handle. Each handle is an attachment on a connection of its own, and runs one call
 * at a time. It is bound to the card and the epoch that it connected to, so the daemon itself
 * refuses its commands after a removal or a reset.
 */
#pragma once

#include "call.h"
#include "readers.h"

struct card {
	struct slotd *slotd;      /* Borrowed, as is `types`. */
	struct card_types *types; /* The kinds of memory card that the program has chosen. */
	struct slotd_slot *slot;  /* NULL unless the handle is connected. */

	struct reader reader; /* The reader as it was last seen. */
	uint64_t reader_id;   /* The reader's id at the last connect. */
	/* How many cards had left the slot at the last connect. */
	uint32_t removals;
	DWORD share_mode;
	DWORD protocol;
	bool was_reset; /* A reset is known, so the daemon need not be asked. */
	bool has_sent;  /* The handle has sent a command, so it may have a session to clear. */
	bool lent;      /* After fork(): only another process may change the attachment and turn. */

	/* The reasons to keep the turn. */
	unsigned depth;  /* The number of nested transactions that are open. */
	bool holds_code; /* A memory card's code was presented, and ends with the turn. */
	bool reserved;   /* card_reserve() has asked for the turn for a later call. */

	/* The request that ends the turn, until a call has awaited it. */
	struct slotd_request *ending;
};

enum patience {
	WAIT_NEVER, /* A transaction ahead gives SCARD_E_SHARING_VIOLATION. */
	WAIT_ALWAYS,
};

/* Starts one of the calls below. While it returns CALL_PENDING, go on with call_resume(). */
LONG card_run(struct call *call, step_fn *function, enum patience patience);

/*
 * Frees the handle's resources without blocking. If the handle is still connected, the card is
 * treated as after a crash.
 */
void card_done(struct card *card);

/* ---- The calls, with the arguments that each takes ---- */

LONG card_connect(struct call *call);    /* name, guess (or NULL), share_mode, protocols */
LONG card_reconnect(struct call *call);  /* share_mode, protocols, disposition */
LONG card_disconnect(struct call *call); /* disposition */
LONG card_begin(struct call *call);
LONG card_end(struct call *call); /* disposition */
/* Brings card->reader up to date, and fails if the card was removed or reset since the connect. */
LONG card_check(struct call *call);
/* Like card_check(), for WAIT_NEVER. It answers even during another client's transaction. */
LONG card_check_at_once(struct call *call);
LONG card_transmit(struct call *call);      /* protocols (the header's), input, output */
LONG card_control(struct call *call);       /* code, input, output */
LONG card_get_attribute(struct call *call); /* code, output */
LONG card_set_attribute(struct call *call);

/*
 * Disconnects a handle whose context has ended. The card is reset if the handle held it exclusively
 * or in a transaction.
 */
LONG card_release(struct call *call);
/* Attaches on a new connection and keeps the binding. card->slot must belong to that connection. */
LONG card_rejoin(struct call *call);

/*
 * Queues for the turn, and keeps it until the next call has ended. Call this function directly, not
 * through card_run().
 */
LONG card_reserve(struct call *call);
/* Gives up a reservation, granted or not, without blocking. */
void card_unreserve(struct card *card);

/*
 * Whether this reconnect needs no turn and leaves the card as it is. With WAIT_ALWAYS, the daemon
 * answers such a reconnect even during another client's transaction.
 */
bool card_reconnect_only_looks(const struct card *card, const struct call *call);

/* The protocol that SCardStatus() reports for this handle. */
DWORD card_protocol(const struct card *card, const struct reader *reader);

/* ---- What the calls are made of ---- */

void card_set_patience(struct card *card, enum patience patience);

struct binding {
	uint64_t card_id;
	uint32_t epoch;
};

/* Lift and restore the binding, around a request that must work after a removal or reset too. */
struct binding card_unbind(struct card *card);
void card_bind(struct card *card, struct binding binding);

/* Awaits a request, and acts on its failure with card_note(). */
LONG card_await(struct call *call, struct slotd_request *request);
/*
 * Like card_await(), for a card command. If the command itself resets the card, the handle takes
 * the new epoch, so that its sender gets no warning.
 */
LONG card_await_command(struct call *call, struct slotd_request *request);
/* A step that follows card_await_command(), and adds the card's response to the output. */
LONG card_add_response(struct call *call);
/* A step for call_finally() after a request. It notes a reset, and lets go of a lost turn. */
LONG card_note(struct call *call);

/*
 * Both functions set call->info. card_look() asks in the slot's queue. card_peek() reads the
 * listing, which never waits.
 */
LONG card_look(struct call *call);
LONG card_peek(struct call *call);
/* Fails if call->info shows that the card has been removed or reset since the last connect. */
LONG card_judge(struct call *call);
/* Runs card_check(), unless the daemon's own check of the next command will be enough. */
LONG card_prepare_command(struct call *call);

bool card_has_turn(const struct card *card);
bool card_wants_turn(const struct card *card);
/* Takes the turn unless the handle has it already. */
LONG card_take_turn(struct call *call);
/* Ends all of the handle's transactions. The running call then waits for the daemon's reply. */
void card_give_up_turn(struct card *card);

/* `unpower` is what SCARD_UNPOWER_CARD stands for. */
enum slotd_disposition disposition_from_pcsc(DWORD disposition, enum slotd_disposition unpower);
