/* Turns the numbers that programs hold into contexts and cards, safely across threads. */
#pragma once

#include <stdbool.h>

#include "abi.h"
#include "lists.h"

struct object;

struct object_class {
	/* Called without the lock, when the last reference goes. */
	void (*destroy)(struct object *object);
	/* Called with the lock: before a fork, and in the child, which keeps its copy if true. */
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

/* The one lock for all that threads share, cards aside. It is never held across a wait. */
void registry_lock(void);
void registry_unlock(void);

/* Takes the object over, and returns its id. If its owner has gone, destroys it and returns 0. */
LONG registry_add(struct object *object);

/* Returns a reference, or NULL. */
void *registry_find(LONG id, const struct object_class *class);
void registry_unref(struct object *object);

/* Withdraws the id, and those of the objects that it owns. False if another thread was first. */
bool registry_remove(struct object *object);
