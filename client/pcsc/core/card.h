/*
 * A card handle: an attachment on a connection of its own. It is bound to the card and the epoch
 * that it connected to, so the daemon itself refuses its commands after a removal or a reset.
 * It runs one call at a time.
 */
#pragma once

#include "call.h"
#include "readers.h"

struct card {
	struct slotd *slotd;      /* Borrowed, as are the choices. */
	struct card_types *types; /* The kinds of memory card that the program has chosen. */
	struct slotd_slot *slot;  /* NULL unless it is connected. */

	struct reader reader; /* As it was last seen. */
	uint64_t reader_id;   /* These two as of the last connect. */
	uint32_t removals;
	DWORD share_mode;
	DWORD protocol;
	bool was_reset; /* Known without asking the daemon. */
	bool has_sent;  /* It has sent a command, and so may have a session to clear. */
	bool lent;      /* The attachment and any turn are another process's to change. */

	/* The reasons to keep the turn. */
	unsigned depth;  /* Of transactions. */
	bool holds_code; /* A memory card's code lasts no longer. */
	bool reserved;   /* For a call that is yet to come. */

	struct slotd_request *ending; /* The end of the turn, if nobody has waited for it yet. */
};

enum patience {
	WAIT_NEVER, /* A transaction ahead gives SCARD_E_SHARING_VIOLATION. */
	WAIT_ALWAYS,
};

/* Starts one of the calls below. While it is pending, call_resume() takes it further. */
LONG card_run(struct call *call, step_fn *function, enum patience patience);

/* Frees what the card has, without blocking. The daemon treats a connected one as after a crash. */
void card_done(struct card *card);

/* ---- The calls, with the arguments that each takes ---- */

LONG card_connect(struct call *call);    /* name, guess (or NULL), share_mode, protocols */
LONG card_reconnect(struct call *call);  /* share_mode, protocols, disposition */
LONG card_disconnect(struct call *call); /* disposition */
LONG card_begin(struct call *call);
LONG card_end(struct call *call); /* disposition */
/* Brings card->reader up to date, and fails if the card was removed or reset since the connect. */
LONG card_check(struct call *call);
/* The same for WAIT_NEVER, with an answer even during another's transaction. */
LONG card_check_at_once(struct call *call);
LONG card_transmit(struct call *call);      /* protocols (the header's), input, output */
LONG card_control(struct call *call);       /* code, input, output */
LONG card_get_attribute(struct call *call); /* code, output */
LONG card_set_attribute(struct call *call);

/* Disconnects a card whose context has ended. It is reset if the handle had it to itself. */
LONG card_release(struct call *call);
/* Attaches on another connection, bound as before. card->slot must be a handle on that one. */
LONG card_rejoin(struct call *call);

/* Not for card_run(): queues for the turn, and keeps it until the next call has ended. */
LONG card_reserve(struct call *call);
/* Gives up a reservation, granted or not, without blocking. */
void card_unreserve(struct card *card);

/* Whether the daemon can answer this reconnect without a turn, if it may wait. */
bool card_reconnect_only_looks(const struct card *card, const struct call *call);

/* The protocol that SCardStatus() reports for this handle. */
DWORD card_protocol(const struct card *card, const struct reader *reader);

/* ---- What the calls are made of ---- */

void card_set_patience(struct card *card, enum patience patience);

struct binding {
	uint64_t card_id;
	uint32_t epoch;
};

/* For a request that must pass whatever has become of the card. */
struct binding card_unbind(struct card *card);
void card_bind(struct card *card, struct binding binding);

/* Awaits a request, and acts on its failure with card_note(). */
LONG card_await(struct call *call, struct slotd_request *request);
/* Likewise for a command that may itself reset the card, which is no news to its sender. */
LONG card_await_command(struct call *call, struct slotd_request *request);
/* For call_then() behind such a command: the output is what the card has answered. */
LONG card_add_response(struct call *call);
/* For call_finally() behind a request: notes a reset, and lets go of a lost turn. */
LONG card_note(struct call *call);

/* These set call->info: in a turn, and from the listing, which never waits. */
LONG card_look(struct call *call);
LONG card_peek(struct call *call);
/* Fails if, by call->info, the card has been removed or reset since the last connect. */
LONG card_judge(struct call *call);
/* Does card_check() only where the daemon's own check of the next command would not be enough. */
LONG card_prepare_command(struct call *call);

bool card_has_turn(const struct card *card);
bool card_wants_turn(const struct card *card);
/* Takes the turn unless the card has it. */
LONG card_take_turn(struct call *call);
/* Ends all transactions, if there are any. The call does not end before the daemon has agreed. */
void card_give_up_turn(struct card *card);

/* `unpower` is what SCARD_UNPOWER_CARD stands for. */
enum slotd_disposition disposition_from_pcsc(DWORD disposition, enum slotd_disposition unpower);
