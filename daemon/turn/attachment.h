/* A client's declared, lasting use of a slot: PC/SC's shared and exclusive connections. */
#pragma once

#include "turn/policy.h"
#include "turn/queue.h"

struct attachment {
	struct list link;
	struct slot *slot; /* NULL before the start, and once the reader has gone */
	struct holder holder;
	struct session *session;
	uint32_t id; /* unique among the client's attachments */
	bool exclusive;
	/* The card's protocol must not change while the card has this id and this epoch. */
	uint64_t card_id;
	uint32_t epoch;
};

/* If `replaced` is not NULL, that attachment ends in the same step. */
void attachment_start(struct attachment *attachment, struct slot *slot,
                      struct attachment *replaced);
void attachment_end(struct attachment *attachment);
/* Ends an attachment that its client has not detached from, which may reset the card. */
void attachment_abandon(struct attachment *attachment);
/* Ends it for an operator. The client's commands then fail until it detaches or attaches again. */
void attachment_evict(struct attachment *attachment, const char *why);

/* Judges the job of an Attach. With a refusal, *ret_other is the client that is in the way. */
enum verdict attachments_judge(const struct slot *slot, const struct job *job,
                               struct holder *ret_other);
struct attachment *attachments_find_exclusive(const struct slot *slot);

/* Unlinks the attachments of a slot whose reader has gone. */
void attachments_orphan(struct slot *slot);
