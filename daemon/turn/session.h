/* What each client has going on a card, and the resets by which the daemon ends it. */
#pragma once

#include "slot/slot.h"
#include "turn/peer.h"

/* One client's dealings with one slot. It lasts as long as the connection. */
struct session {
	struct list link;
	char slot[SLOT_NAME_SIZE];
	uint64_t card_id;
	uint32_t epoch; /* of its last command to that card; 0 if it relies on nothing there */
	/*
	 * The epoch before the reset that the client's own first command caused. The client may
	 * still name that epoch.
	 */
	uint32_t excused_epoch;
	bool unlocked; /* The client has presented a PIN or code in `epoch`. */
	bool evicted;  /* An operator has ended the client's exclusive attachment. */
};

/* Who has done what to the card that is in a slot. A peer's id of 0 means nobody. */
struct card_usage {
	struct peer last_user;
	uint64_t secret_owner;  /* the last peer to present a PIN or code, if one is in force */
	unsigned presentations; /* of a PIN or code, before the last operation */
	uint32_t shared_epoch;  /* the last epoch in which several clients sent commands */
	uint32_t imposed_epoch; /* the epoch that the daemon's last imposed reset began */
	uint64_t informed;      /* the peer that has learnt of that reset by other means */
	char imposed_reason[FAILURE_MESSAGE_SIZE];
};

/* Finds the session for a slot, or adds one. Returns NULL if memory is short. */
struct session *sessions_find(struct list *sessions, const char *slot);
void sessions_done(struct list *sessions);

/* Call these before and after each operation that sends the card commands. */
void session_note_start(struct slot *slot, const struct peer *peer);
void session_note_end(struct session *session, const struct slot *slot, bool failed);

bool session_secret_is_anothers(const struct slot *slot, const struct peer *peer);

/*
 * Whether a reset has ended the session without its client's knowledge. That is a reset that the
 * daemon imposed, or any reset that took the client's PIN away.
 */
bool session_has_ended(const struct session *session, const struct slot *slot, uint64_t peer_id);
/* Whether a request that names `epoch` finds the card as its client knew it. */
bool session_knows_epoch(const struct session *session, const struct slot *slot, uint32_t epoch);

/* The next two functions reset the card if the policy says so, and log who caused it. */
bool session_reset_between_users(struct session *session, struct slot *slot,
                                 const struct peer *peer, bool sends_commands);
/* `trouble` says what became of the client, and is NULL if it ended its turn itself. */
void session_reset_after_turn(struct slot *slot, const struct peer *peer, bool lone,
                              const char *trouble);

/* Logs a reset that a client has asked for, if it takes away another's PIN or code. */
void session_note_reset(struct slot *slot, const struct peer *peer);
