/* From the ATR to a card that takes APDUs: protocol, PPS, the reader's parameters, IFSD. */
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
	bool refused_outright; /* The reader refuses SetParameters, and not for its rate. */
	uint8_t message[8];
	struct t1_exchange t1;
};

/* Whether the reader declares all that the card needs as its ATR stands. */
bool negotiation_suits_reader(const struct card *card);

/* Whether it is worth a try. */
bool negotiation_is_possible(const struct card *card);

/* For a reader that negotiates by itself: whether to ask it for the default rate. */
bool negotiation_stays_slow(const struct card *card);

/* `running` is the protocol that the reader reported at power-on, if any. */
enum step negotiation_start(struct negotiation *negotiation, struct operation *operation,
                            struct card *card, enum protocol running);
enum step negotiation_step(struct negotiation *negotiation, struct operation *operation,
                           const struct reader_reply *in);

/* After a failure: makes the next negotiation ask for less. False if nothing is left to give up. */
bool negotiation_back_down(const struct negotiation *negotiation);
