/* Asks the readers about their cards while somebody waits, since readers lose notices. */
#pragma once

#include "slot/slot.h"

struct presence_watch {
	struct list link;
	bool (*covers)(struct presence_watch *watch, const struct slot *slot);
};

void presence_watch_start(struct presence_watch *watch);
/* A watch that is all zero, and was never started, may be stopped too. */
void presence_watch_stop(struct presence_watch *watch);
