/*
 * A context lends out connections to the daemon. Each card handle gets one for as long as it is
 * connected, and every other call gets one while it runs. So a thread waits for another thread's
 * call only if both use the same handle.
 */
#pragma once

#include "readers.h"
#include "registry.h"

/* A thread that waits in SCardGetStatusChange(). */
struct waiter {
	LIST_ENTRY(waiter) link;
	bool listed;
	int cancel_fd; /* An eventfd, which SCardCancel() makes readable. */
};

/* The registry's lock guards the members. */
struct context {
	struct object object;
	/* An idle connection for the next borrower, or NULL. */
	struct slotd *spare;
	LIST_HEAD(, waiter) waiters;
	struct history history;
};

/* Returns a reference, or NULL. */
struct context *context_find(SCARDCONTEXT id);
void context_unref(struct context **context);
#define AUTO_CONTEXT __attribute__((cleanup(context_unref))) struct context *

/* Returns the spare connection or a new one, or NULL if memory ran out. */
struct slotd *context_borrow(struct context *context);
/* Keeps the connection as the spare, or closes it without a context. Both may be NULL. */
void context_give_back(struct context *context, struct slotd *slotd);

/*
 * context_add_waiter() fails if the context has been released. Call context_remove_waiter() even
 * then. It does nothing for a waiter that was never added.
 */
LONG context_add_waiter(struct context *context, struct waiter *waiter);
void context_remove_waiter(struct waiter *waiter);
