/*
 * Card handles across fork(). A child's copy of a handle is one of two kinds:
 *
 *   adrift  It has let go of the parent's connection, and attaches on its own when first used.
 *   lent    The parent has the card to itself, exclusively or in a transaction, so only its
 *           connection reaches the card. The two take turns on it, and the child neither begins nor
 *           ends anything. The copy goes adrift when the parent lets go of the card. If the parent
 *           exits instead, as one that daemonizes does, the child takes its place.
 */
#pragma once

#include <sys/types.h>

#include "card.h"

struct family_member {
	struct family *family; /* Memory that is shared with the relatives, or NULL. */
	unsigned turns_ended;  /* The family's count when the card's turn was inherited. */
	pid_t elder;           /* Who had the handle before the fork, or 0 without one. */
	bool inherited;
	bool adrift;
};

void family_member_done(struct family_member *member);

/* For the parent and for the child. The latter fails if memory ran out. */
void family_prepare_fork(struct family_member *member, const struct card *card);
bool family_inherit(struct family_member *member, struct card *card);

/* These surround each call. Leaving is due even if entering has failed. */
LONG family_enter(struct family_member *member, struct card *card);
void family_leave(struct family_member *member, struct card *card, LONG result);

/* Whether the handle is a copy of one whose process still runs. */
bool family_has_elder(const struct family_member *member);

/* Sets the card adrift. If memory runs out, it is left disconnected. */
bool family_part(struct family_member *member, struct card *card);
