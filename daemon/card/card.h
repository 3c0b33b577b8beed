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
	bool no_pps;    /* Send no PPS, not even to choose the protocol. */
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
	bool raised_rate;  /* The rate is above the default, and could be lowered. */
	bool answered;     /* The card has answered an APDU at this rate. */
	struct t1_link t1;
	struct memory_state memory;

	/* A PIN or code went to the card: it is reset before another user's command. */
	bool secret_presented;
	/* Counts PINs and keys sent, so that turn/ can tell whose secret is in force. */
	unsigned presentations;
	/* The card's power is cycled when the current turn ends. */
	bool lock_after_turn;
	/* The reader has reset the card at the client's wish, so we must negotiate again. */
	bool restart_wanted;
};

struct card {
	const struct reader_traits *reader;
	unsigned slot_index;
	bool emv; /* EMV's rules apply. This changes only just before a power change. */
	struct atr atr;
	enum voltage voltage;
	enum protocol wanted_protocol;
	bool wanted_once; /* `wanted_protocol` holds for the next power-up only. */
	struct fallback fallback;
	/*
	 * The ATR of the last card in this slot that lost a command because of its raised rate. It
	 * is kept when that card leaves, so that later cards of the same kind are tested.
	 */
	struct atr suspect;
	struct memory_history memory_history;
	struct card_power power;
};

/*
 * Forgets the slot's last card, if any. With `probably_same`, the fallback is kept. `card` must be
 * zeroed before the first call.
 */
void card_init(struct card *card, const struct reader_traits *reader, unsigned slot_index,
               bool probably_same);

/* Notes that the card failed at the raised rate `fidi`. Its next power-up uses a lower one. */
void card_step_down(struct card *card, uint8_t fidi);
