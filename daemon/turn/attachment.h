/* A client's declared, lasting use of a slot: PC/SC's shared and exclusive connections. */
#pragma once

#include "slot/slot.h"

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

/* The attachment, other than `except`, that rules a new one out, or NULL. */
const struct attachment *attachments_find_conflict(struct slot *slot, bool exclusive,
                                                   const struct attachment *except);
const struct attachment *attachments_find_exclusive(struct slot *slot);
bool attachments_fix_protocol(struct slot *slot, const struct attachment *except);

/* For a slot that is going. */
void attachments_orphan(struct slot *slot);
