/* The layer that decides who may use a slot, as main() and the server see it. */
#pragma once

#include "slot/history.h"
#include "turn/peer.h"

/* Starts this layer and the slots. `published` gets each event. Returns 0 or a negative errno. */
int turns_start(void (*published)(const struct slot_event *event));

/* Follows a new configuration, in the layers below too. */
void turns_reconfigure(void);

/* Whether a transaction or an exclusive attachment has a slot of the reader at this port. */
bool turns_hold_port(const char *port);

/* Refuses new turns, except to clients that hold a slot and may need another to finish. */
void turns_drain(void);
/* Whether no command and no transaction is at work on a card. */
bool turns_are_drained(void);
/* Ends the turns that are left. */
void turns_stop(void);

/* Asks the reader about the slot, since a notice may be lost, and SAM sockets send none. */
void turns_check_presence(struct slot *slot);

/*
 * Ends the slot's turn and its exclusive attachment, and returns who had them. A peer id of 0 means
 * that there was none.
 */
void turns_evict(struct slot *slot, const struct peer *evictor, struct holder *ret_holder,
                 struct holder *ret_exclusive);
