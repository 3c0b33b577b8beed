/* Transactions and attachments. */
#pragma once

#include "slotd.h"

/* Ends those of a handle that is being freed. */
void slot_release_claims(struct slotd_slot *slot);
