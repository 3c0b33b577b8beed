/* What a reader does by itself and what it leaves to the host: all that card protocols need. */
#pragma once

#include "reader/command.h"
#include "reader/model.h"

#define READER_SLOTS_MAX 32
#define READER_RATES_MAX 256
#define APDU_SIZE_MAX (4 + 3 + 65535 + 2)

enum exchange_level {
	LEVEL_CHARACTER,
	LEVEL_TPDU,
	LEVEL_SHORT_APDU,
	LEVEL_EXTENDED_APDU,
};

/* Who runs the PPS exchange. */
enum negotiator {
	NEGOTIATOR_HOST,
	NEGOTIATOR_PARAMETERS, /* the reader, when SET_PARAMETERS asks for a change */
	NEGOTIATOR_READER,     /* the reader, at power-on, by its own rules */
	NEGOTIATOR_NOBODY,
};

struct reader_traits {
	const struct model *model;
	unsigned slot_count;
	enum exchange_level level;
	enum negotiator negotiator;
	unsigned protocols;   /* PROTOCOL_BIT */
	unsigned voltages;    /* VOLTAGE_BIT; 0 if the reader chooses */
	bool activates_cards; /* unasked, so a powered card need not be the one that we powered */
	bool sets_rate;       /* to follow the parameters; otherwise it needs SET_RATE */
	bool can_stay_slow;   /* It negotiates by itself, but keeps the default rate on request. */
	bool sends_ifsd;
	bool notifies; /* of card changes; otherwise it is polled */

	uint32_t clock_khz;
	uint32_t max_rate;
	unsigned max_ifsd;
	size_t max_data;       /* in one command or reply */
	size_t max_block;      /* of T=1 */
	unsigned rates_listed; /* how many the reader offers to list */
	unsigned rate_count;   /* 0: any rate up to max_rate */
	uint32_t rates[READER_RATES_MAX];
};
