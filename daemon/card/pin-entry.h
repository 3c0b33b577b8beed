/* The operation that has a PIN pad take a PIN and send it to the card. */
#pragma once

#include "card/card.h"
#include "card/pin-structure.h"

enum pin_entry_state {
	PIN_ENTRY_PREPARING, /* an escape that the model needs first */
	PIN_ENTRY_AT_KEYPAD,
	PIN_ENTRY_RECEIVING, /* the rest of the card's answer */
};

struct pin_entry {
	struct operation operation;
	struct pin_structure structure;
	struct buffer response; /* data and status word */

	struct card *card;
	enum pin_entry_state state;
	unsigned quirks; /* enum pin_quirk */
	bool had_secret; /* before this PIN */
	size_t received;
	struct t1_exchange t1;
	uint8_t message[PIN_MESSAGE_MAX];
};

/* The caller fills in `structure`. */
void pin_entry_init(struct pin_entry *entry, struct card *card);
void pin_entry_done(struct pin_entry *entry);
