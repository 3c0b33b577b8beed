/* Gives up what the daemon keeps for a slot handle that is being freed. */
#pragma once

#include "slotd.h"

void slot_release_transaction(struct slotd_slot *slot);
void slot_release_attachment(struct slotd_slot *slot);
