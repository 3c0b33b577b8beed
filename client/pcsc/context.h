/*
 * A context lends connections to the daemon: one to each card for as long as it is connected, and
 * one to each other call. So no thread ever waits for another's call, except on the same card.
 */
#pragma once

#include "readers.h"
#include "registry.h"

/* A thread that waits in SCardGetStatusChange(). */
struct waiter {
	LIST_ENTRY(waiter) link;
	bool listed;
	int bell; /* An eventfd, which SCardCancel() makes readable. */
};

/* The registry's lock guards the members. */
struct context {
	struct object object;
	struct slotd *spare;
	LIST_HEAD(, waiter) waiters;
	struct history history;
};

/* Returns a reference, or NULL. */
struct context *context_find(SCARDCONTEXT id);
void context_unref(struct context **context);
#define AUTO_CONTEXT __attribute__((cleanup(context_unref))) struct context *

/* NULL if memory ran out. */
struct slotd *context_borrow(struct context *context);
/* Accepts NULL for either. */
void context_give_back(struct context *context, struct slotd *slotd);

/* Fails if the context has been released. Removal is due in any case, and harmless without this. */
LONG context_add_waiter(struct context *context, struct waiter *waiter);
void context_remove_waiter(struct waiter *waiter);
