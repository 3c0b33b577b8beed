/*
 * Card handles across fork(). The processes that have copies of one handle are its family. A
 * child's copy is of one of two kinds:
 *
 *   detached  The copy has let go of the parent's connection. It attaches on a connection of
 *             its own when it is first used.
 *   lent      The parent holds the card exclusively or in a transaction, so only the parent's
 *             connection reaches the card. The two processes take turns on that connection, and
 *             the child neither begins nor ends anything. The copy becomes detached when the
 *             parent lets go of the card. If the parent exits instead, as it does when it
 *             daemonizes, the child takes its place as the owner.
 */
#pragma once

#include <sys/types.h>

#include "card.h"

struct family_member {
	struct family *family; /* Memory that the family's processes share, or NULL. */
	unsigned turns_ended;  /* family->turns_ended when the turn was inherited. */
	pid_t ancestor;        /* The process that had the handle before the fork, or 0. */
	bool inherited;
	bool detached;
};

void family_member_done(struct family_member *member);

/*
 * family_prepare_fork() runs in the parent before the fork. family_inherit() runs in the child, and
 * returns false if memory ran out.
 */
void family_prepare_fork(struct family_member *member, const struct card *card);
bool family_inherit(struct family_member *member, struct card *card);

/* Each call runs between these two. Call family_leave() even if family_enter() has failed. */
LONG family_enter(struct family_member *member, struct card *card);
void family_leave(struct family_member *member, struct card *card, LONG result);

/* Whether the handle was inherited from a process that is still running. */
bool family_has_ancestor(const struct family_member *member);

/* Moves the handle to a new connection. If memory runs out, it is left disconnected. */
bool family_detach(struct family_member *member, struct card *card);
