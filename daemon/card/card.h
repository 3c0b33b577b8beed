/* One inserted card: what operations know about it and leave behind for the next. */
#pragma once

#include "card/atr.h"
#include "card/memory/state.h"
#include "card/t1.h"
#include "reader/traits.h"

/* Whether a raised rate is tried out before a client's command depends on it. */
enum rate_test {
	RATE_TEST_NONE,
	RATE_TEST_DUE,
	RATE_TEST_PASSED,
};

/* What a card's failures have taught us. It lasts until the card leaves. */
struct fallback {
	unsigned max_d; /* the limit for the rate's D: 0 for none, and 1 for the default rate */
	bool no_pps;    /* not even for the protocol */
	bool no_ifsd;   /* The card refuses S(IFS request). */
	enum rate_test rate_test;
	bool gets_response_in_own_class;
};

/* Everything that a reset or a power-off wipes out. */
struct card_power {
	enum protocol protocol;
	bool warm; /* The last reset was a warm one. */
	uint8_t fidi;
	uint32_t bit_rate; /* 0 if only the reader knows */
	bool raised_rate;  /* above the default, and we could do without */
	bool answered;     /* an APDU, at this rate */
	struct t1_link t1;
	struct memory_state memory;

	/* A PIN or code went to the card: it is reset before another user's command. */
	bool secret_presented;
	unsigned presentations; /* of a PIN or key, which tell whose secret is in force */
	/* The card's power is cycled when the current turn ends. */
	bool lock_after_turn;
	/* The reader has reset the card at the client's wish, so we must negotiate again. */
	bool restart_wanted;
};

struct card {
	const struct reader_traits *reader;
	unsigned slot_index;
	bool emv; /* EMV's rules apply. It changes only ahead of a power change. */
	struct atr atr;
	enum voltage voltage;
	enum protocol wanted_protocol;
	bool wanted_once; /* That wish lapses after the next power-up. */
	struct fallback fallback;
	/* The ATR of the slot's last card that lost a command to its rate. It outlasts the card. */
	struct atr suspect;
	struct memory_history memory_history;
	struct card_power power;
};

/*
 * Forgets the slot's last card, if any. With `probably_same`, what its failures have taught us is
 * kept. `card` must start as zeroes.
 */
void card_init(struct card *card, const struct reader_traits *reader, unsigned slot_index,
               bool probably_same);

/* The card has failed at this raised rate, so its next power-up takes the one below. */
void card_step_down(struct card *card, uint8_t fidi);
