/* The drop-in library's card handle: it adds an id, a lock for threads, and support for fork(). */
#pragma once

#include "card.h"
#include "family.h"
#include "registry.h"

struct handle {
	struct object object;
	pthread_mutex_t mutex; /* Held for the whole of a call; it guards what follows. */
	struct card card;
	struct family_member member;
};

/* Returns a handle that is not yet connected or registered, or NULL if memory ran out. */
struct handle *handle_new(SCARDCONTEXT context, struct slotd *slotd);
/* Gives the connection back to the context. The card must be disconnected. */
void handle_free(struct handle *handle);

/* Returns the handle, locked, or NULL. */
struct handle *handle_enter(SCARDHANDLE id);
void handle_leave(struct handle **handle);
#define AUTO_HANDLE __attribute__((cleanup(handle_leave))) struct handle *

/* Runs a call of card.h to its end. */
LONG handle_run(struct handle *handle, struct call *call, step_fn *function,
                enum patience patience);

/* Runs card_disconnect() or card_release(). */
void handle_disconnect(struct handle *handle, step_fn *function, DWORD disposition);
