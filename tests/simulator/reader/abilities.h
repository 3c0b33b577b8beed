/* What one interface of a reader can do, as its class descriptor says (CCID 1.1 clause 5.1). */
#pragma once

#include "base/bytes.h"

#define CCID_DESCRIPTOR_SIZE 54
#define CCID_HEADER_SIZE 10

enum feature {
	FEATURE_PARAMETERS_FROM_ATR = 0x02,
	FEATURE_AUTO_ACTIVATION = 0x04,
	FEATURE_AUTO_VOLTAGE = 0x08,
	FEATURE_AUTO_RATE = 0x20,
	FEATURE_NEGOTIATES = 0x40,
	FEATURE_AUTO_PPS = 0x80,
	FEATURE_CLOCK_STOP = 0x100,
	FEATURE_NAD = 0x200,
	FEATURE_AUTO_IFSD = 0x400,
	FEATURE_TPDU = 0x10000,
	FEATURE_SHORT_APDU = 0x20000,
	FEATURE_EXTENDED_APDU = 0x40000,
	FEATURE_APDU = FEATURE_SHORT_APDU | FEATURE_EXTENDED_APDU,
};

struct abilities {
	unsigned slot_count, busy_slots, voltages, protocols, max_ifsd, pin_support;
	uint32_t clock_khz, max_clock_khz, max_rate, features, max_message;
	/* The answer to GET_DATA_RATES, which binds only if the descriptor counts it. */
	const GByteArray *rates;
	bool rates_bind;
};

struct abilities abilities_parse(const uint8_t descriptor[CCID_DESCRIPTOR_SIZE],
                                 const GByteArray *rates);
bool abilities_allow_rate(const struct abilities *abilities, uint32_t rate);
/* Whether a UART at one rate understands the other. */
bool rates_match(uint32_t a, uint32_t b);
