/* The layer that decides who may use a slot, as main() and the server see it. */
#pragma once

#include "slot/history.h"

/* Starts the slots too. `published` gets each event. Returns 0 or a negative errno. */
int turns_start(void (*published)(const struct slot_event *event));

/* Follows a new configuration, in the layers below too. */
void turns_reconfigure(void);

/* Asks the reader, since the notice of an insertion may be lost, and SAM sockets send none. */
void turns_look_for_card(struct slot *slot);
