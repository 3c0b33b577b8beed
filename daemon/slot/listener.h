/* All that the slots tell the layer above. */
#pragma once

#include "slot/history.h"

/* Only added() and removed() may free anything, and no callback may start an operation. */
struct slot_listener {
	/* Returns false if memory is short, and the slot is then left out. */
	bool (*added)(struct slot *slot);
	void (*removed)(struct slot *slot, const char *why);
	/* slot_is_settled() has become true. */
	void (*settled)(struct slot *slot);
	/* The card's id is no longer valid. With `in_doubt`, the card may still be there. */
	void (*card_lost)(struct slot *slot, enum error code, const char *why, bool in_doubt);
	/*
	 * The operation of slot_run() has had to wait for the reader, and is about to send its
	 * first command. Returning false cancels it.
	 */
	bool (*is_wanted)(struct slot *slot);
	/* The operation of slot_run() has made a step, or has ended. */
	void (*stepped)(struct slot *slot);
	void (*ran)(struct slot *slot);
	/* An event has happened. The callback must not change any slot. */
	void (*published)(const struct slot_event *event);
};

/* Set by slots_start(). */
extern const struct slot_listener *slot_listener;
