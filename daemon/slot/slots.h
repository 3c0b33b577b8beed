/* All slots, kept in step with the readers. */
#pragma once

#include "slot/listener.h"

/* Returns 0 or a negative errno. */
int slots_start(const struct slot_listener *listener);
/* Powers all cards off. Keep the loop running until slots_are_stopped(). */
void slots_stop(void);
bool slots_are_stopped(void);

/* A list of struct slot, by `link`, in the order of their names. */
struct list *slots_list(void);

/* Finds a slot by its name or alias, or returns NULL. */
struct slot *slots_find(const char *name);

/* As slot_may_hold(), but false if another slot is known to have that card. */
bool slots_may_hold(const struct slot *slot, uint64_t card_id);
/* Whether the card was in a reader that has gone, and has not come back. */
bool slots_went_with(uint64_t card_id);

/* Whether every reader has started or been found unusable, and every slot is settled. */
bool slots_are_settled(void);

/* Applies the current configuration to all readers and slots. */
void slots_reconfigure(void);
