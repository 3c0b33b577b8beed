/* Fetches the readers, and remembers the last few so that a connect can guess their slots. */
#pragma once

#include "readers.h"

/* Replaces the list with the daemon's. `slotd` is NULL if memory ran out. */
LONG listing_fetch(struct readers *readers, struct slotd *slotd);

void listing_remember(const struct reader *reader);
/* The reader that this function recalls may be out of date. */
bool listing_recall(const char *name, struct reader *ret);
