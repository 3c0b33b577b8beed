/* Readies a card for APDUs after its ATR: protocol, PPS, the reader's parameters and IFSD. */
#pragma once

#include "card/card.h"

enum negotiation_state {
	NEGOTIATION_ASKING_READER,
	NEGOTIATION_PPS,
	NEGOTIATION_PARAMETERS,
	NEGOTIATION_RATE,
	NEGOTIATION_IFSD,
};

struct negotiation {
	struct card *card;
	enum negotiation_state state;
	enum protocol protocol;
	uint8_t fidi;
	bool with_pps;
	bool refused_outright; /* The reader refused SetParameters, but not because of the rate. */
	uint8_t message[8];
	struct t1_exchange t1;
};

/* Whether the reader declares a protocol that the card offers, and a specific mode's rate. */
bool negotiation_suits_reader(const struct card *card);

/* Whether to try the card at all. Some readers can do more than they declare. */
bool negotiation_is_possible(const struct card *card);

/* For a reader that negotiates by itself: whether to ask it for the default rate. */
bool negotiation_stays_slow(const struct card *card);

/* `running` is the protocol that the reader reported at power-on, if any. */
enum step negotiation_start(struct negotiation *negotiation, struct operation *operation,
                            struct card *card, enum protocol running);
enum step negotiation_step(struct negotiation *negotiation, struct operation *operation,
                           const struct reader_reply *in);

/* Makes the next negotiation ask for less than this failed one. Returns false if it cannot. */
bool negotiation_back_down(const struct negotiation *negotiation);
