/* Turns the numbers that programs hold into contexts and cards, safely across threads. */
#pragma once

#include <stdbool.h>

#include "abi.h"
#include "lists.h"

struct object;

struct object_class {
	/* Called without the lock, when the last reference goes. */
	void (*destroy)(struct object *object);
	/*
	 * Both are called with the lock: prepare_fork() in the parent, and inherit() in the child.
	 * The child keeps the object only if inherit() returns true.
	 */
	void (*prepare_fork)(struct object *object);
	bool (*inherit)(struct object *object);
};

/* The first member of a context or a card. */
struct object {
	const struct object_class *class;
	LONG owner; /* The id of a card's context. */

	LIST_ENTRY(object) link;
	LONG id; /* 0 unless it is registered. */
	unsigned references;
};

/* This lock guards all that threads share, except card handles. It is never held across a wait. */
void registry_lock(void);
void registry_unlock(void);

/* Takes the object over, and returns its id. If its owner has gone, destroys it and returns 0. */
LONG registry_add(struct object *object);

/* Returns a reference, or NULL. */
void *registry_find(LONG id, const struct object_class *class);
void registry_unref(struct object *object);

/*
 * Withdraws the object's id, and the ids of the objects that it owns. Returns false if another
 * thread has already done so.
 */
bool registry_remove(struct object *object);
