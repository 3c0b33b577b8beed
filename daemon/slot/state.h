/* A slot's state machine. Only the files of slot/ use this header. */
#pragma once

#include "slot/slot.h"

enum slot_news {
	/* The reader has sent a notice that a card came or went. */
	NEWS_NOTICED_CARD,
	NEWS_NOTICED_EMPTY,
	/* A reply has shown the slot's state. */
	NEWS_SEEN_EMPTY,
	NEWS_SEEN_UNPOWERED,
	NEWS_SEEN_POWERED,
	/* The steps and results of a change of the card's power. */
	NEWS_POWER_CHANGING,
	NEWS_ATR,
	NEWS_CARD_FOUND, /* by a power-on, in a slot without a switch */
	NEWS_POWERED_UP,
	NEWS_POWER_UP_FAILED,
	NEWS_POWERED_OFF,
	NEWS_CARD_MISSING,
	NEWS_SILENCE, /* in a slot that we only suspect of having no switch */
	/* The reader was out of reach for a while, is being reset, or has gone. */
	NEWS_READER_RESUMED,
	NEWS_READER_RESTARTING,
	NEWS_READER_GONE,
};

/* Notes which card ids are older than this new slot. */
void slot_init_state(struct slot *slot);

/* Whether only a power-on can tell if a card is there. */
bool slot_may_lack_switch(const struct slot *slot);

/* `why` explains a NEWS_READER_*. It is NULL for other news, and for a resume without a fault. */
void slot_take_news(struct slot *slot, enum slot_news news, const char *why);
