/* What a reader does by itself and what it leaves to the host: all that card protocols need. */
#pragma once

#include "config/config.h"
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

struct pin_pad_traits {
	bool verifies;
	bool modifies;
	uint8_t conditions; /* the bits of bEntryValidationCondition that it knows */
	uint8_t columns;    /* of its display; 0 without one */
	uint8_t lines;
};

struct reader_traits {
	const struct model *model;
	unsigned slot_count;
	unsigned busy_slots; /* how many may have a command at once; 0 means 1 */
	enum exchange_level level;
	enum negotiator negotiator;
	unsigned protocols;   /* PROTOCOL_BIT */
	unsigned voltages;    /* VOLTAGE_BIT; 0 if the reader chooses */
	bool activates_cards; /* It powers cards unasked, so power does not rule out a swap. */
	bool sets_rate;       /* Its rate follows the parameters; otherwise it needs SET_RATE. */
	bool can_stay_slow;   /* It negotiates by itself, but keeps the default rate on request. */
	bool sends_ifsd;
	bool notifies; /* It reports card changes; otherwise it is polled. */

	uint32_t clock_khz;
	uint32_t max_rate;
	unsigned max_ifsd;
	size_t max_data;       /* in one command or reply */
	size_t max_block;      /* of T=1 */
	unsigned rates_listed; /* how many the reader offers to list */
	unsigned rate_count;   /* 0: any rate up to max_rate */
	uint32_t rates[READER_RATES_MAX];
	unsigned offered_voltages; /* VOLTAGE_BIT: those that the host may ask for by name */
	struct pin_pad_traits pin_pad;

	/* From the configuration, or else from the model. */
	uint32_t rate_limit;      /* 0: none */
	unsigned wanted_voltages; /* in place of `voltages`, unless 0 */
	bool lowest_voltage_first;
};

/*
 * Each function puts a setting into effect from a card's next power-up, and 0 takes the setting
 * back. It returns NULL, or why the setting cannot apply. The ACR40T's voltage is set by an escape
 * instead.
 */
const char *traits_set_max_rate(struct reader_traits *traits, uint32_t rate);
const char *traits_set_voltage(struct reader_traits *traits, enum voltage_sequence sequence);
