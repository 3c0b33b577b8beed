/* A client's declared, lasting use of a slot: PC/SC's shared and exclusive connections. */
#pragma once

#include "turn/policy.h"
#include "turn/queue.h"

struct attachment {
	struct list link;
	struct slot *slot; /* NULL before it starts, and once the reader has gone */
	struct holder holder;
	struct session *session;
	uint32_t id; /* among those of its client */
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
/* An operator ends it. Its client's commands fail until it detaches, or attaches again. */
void attachment_evict(struct attachment *attachment, const char *why);

/* GRANT, or why the slot's attachments rule out the job of an Attach. */
enum verdict attachments_judge(const struct slot *slot, const struct job *job,
                               struct holder *ret_other);
struct attachment *attachments_find_exclusive(const struct slot *slot);

/* For a slot that is going. */
void attachments_orphan(struct slot *slot);
