/* A client's declared, lasting use of a slot: PC/SC's shared and exclusive connections. */
#pragma once

#include "turn/turn.h"

struct attachment {
	struct list link;
	struct slot *slot; /* NULL before it starts, and once the reader has gone */
	struct holder holder;
	bool exclusive;
	/* While the card and its epoch are these, its protocol must not change. */
	uint64_t card_id;
	uint32_t epoch;
};

/* `replaced`, if any, ends in the same step. */
void attachment_start(struct attachment *attachment, struct slot *slot,
                      struct attachment *replaced);
void attachment_end(struct attachment *attachment);
/* The same without its client's goodbye, so that the card may be reset. */
void attachment_abandon(struct attachment *attachment);

/* Fails the job of an Attach if the slot's attachments, other than `except`, rule it out. */
void attachments_admit(struct slot *slot, struct job *job, bool exclusive,
                       const struct attachment *except);
const struct attachment *attachments_find_exclusive(struct slot *slot);

/* For a slot that is going. */
void attachments_orphan(struct slot *slot);
