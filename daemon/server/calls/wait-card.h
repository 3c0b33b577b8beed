/* The requests that are waiting for a card or its removal. */
#pragma once

/* An alias or a right may have come to a slot that holds a card already. */
void card_waits_reconsider(void);
