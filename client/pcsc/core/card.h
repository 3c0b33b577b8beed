/*
 * A card handle: an attachment on a connection of its own. It is bound to the card and the epoch
 * that it connected to, so the daemon itself refuses its commands after a removal or a reset.
 */
#pragma once

#include <pthread.h>

#include "readers.h"
#include "registry.h"

struct card {
	struct object object;
	pthread_mutex_t mutex; /* Held for the whole of a call; it guards what follows. */
	struct slotd *slotd;
	struct slotd_slot *slot; /* NULL once disconnected. */

	struct reader reader; /* As it was last seen. */
	uint64_t reader_id;   /* These two as of the last connect. */
	uint32_t removals;
	DWORD share_mode;
	DWORD protocol;
	bool was_reset; /* Known without asking the daemon. */

	unsigned depth;  /* Of transactions. */
	bool holds_code; /* Keeps the turn, because a memory card's code lasts no longer. */
};

enum patience {
	WAIT_NEVER,   /* A transaction ahead gives SCARD_E_SHARING_VIOLATION. */
	WAIT_USUALLY, /* Unless PCSCLITE_NO_BLOCKING is set. */
	WAIT_ALWAYS,
};

/* Not yet attached or registered. NULL if memory ran out. */
struct card *card_new(SCARDCONTEXT context, struct slotd *slotd, const char *slot);
/* Leaves the connection to the caller. */
void card_free(struct card *card);

/* Returns the card, locked, or NULL. */
struct card *card_enter(SCARDHANDLE id, enum patience patience);
void card_leave(struct card **card);
#define AUTO_CARD __attribute__((cleanup(card_leave))) struct card *

void card_set_patience(struct card *card, enum patience patience);

/* The result for an error, which may be NULL. It notes a reset, and lets go of a lost turn. */
LONG card_note(struct card *card, const struct slotd_error *error);
/* card_note() for a blocking call of libslotd that has just returned. */
LONG card_result(struct card *card, enum slotd_code code);
/* Likewise for a command that may itself have reset the card, which is no news to its sender. */
LONG card_command_result(struct card *card, enum slotd_code code);

void slot_info_free(const struct slotd_slot_info **info);
#define AUTO_SLOT_INFO __attribute__((cleanup(slot_info_free))) const struct slotd_slot_info *

/* Reads the slot's state in a turn. `ret` may be NULL. */
LONG card_look(struct card *card, const struct slotd_slot_info **ret);
/* Fails if, by that state, the card has been removed or reset since the last connect. */
LONG card_judge(struct card *card, const struct slotd_slot_info *info);
/* Both in one. */
LONG card_check(struct card *card, const struct slotd_slot_info **ret);
/* Does card_check() only where the daemon's own check of the next command would not be enough. */
LONG card_prepare_command(struct card *card);

/* Takes the turn unless the card has it. */
LONG card_take_turn(struct card *card);
/* Ends all transactions, if there are any. */
LONG card_give_up_turn(struct card *card, enum slotd_disposition disposition);

/* Ends the attachment, and gives the connection back to the context. */
void card_disconnect(struct card *card, enum slotd_disposition disposition);

/* `unpower` is what SCARD_UNPOWER_CARD stands for. */
enum slotd_disposition disposition_from_pcsc(DWORD disposition, enum slotd_disposition unpower);
DWORD protocol_to_pcsc(const struct slotd_slot_info *info);
