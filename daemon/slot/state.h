/* Decides, from notices and from replies, when a card has come or gone. */
#pragma once

#include "slot/slot.h"

/* The reader has told of the slot unasked. */
void presence_noticed(struct slot *slot, bool present, bool changed);

/* A reply has shown the slot's state. */
void presence_seen(struct slot *slot, enum presence presence);

void presence_insert(struct slot *slot);

/* Fails everything that was meant for the card with `code`. */
void presence_remove(struct slot *slot, enum error code, const char *why);

/*
 * The card may have been swapped unseen, so it counts as removed and the slot is probed. Requests
 * that have not met the card yet keep their place.
 */
void presence_doubt(struct slot *slot, enum error code, const char *why);
