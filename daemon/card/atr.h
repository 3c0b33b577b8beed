/* The answer to reset (ISO 7816-3, 8). */
#pragma once

#include "reader/command.h"

#define ATR_SIZE_MAX 33
#define DEFAULT_FIDI 0x11

/* Absent interface bytes hold their defaults. */
struct atr {
	uint8_t bytes[ATR_SIZE_MAX];
	uint8_t size;
	const char *flaw; /* a fault that does not hide what the card means, or NULL */

	bool inverse;
	uint8_t fidi;       /* TA1 */
	uint8_t guard_time; /* TC1 */
	unsigned protocols; /* PROTOCOL_BIT */
	/* What the card runs without a PPS: NONE if that is neither T=0 nor T=1. */
	enum protocol default_protocol;

	bool specific;          /* TA2: no PPS; the card runs default_protocol at fidi already */
	bool specific_is_final; /* A warm reset does not leave the specific mode. */

	uint8_t t0_waiting; /* WI */
	uint8_t t1_ifsc;
	uint8_t t1_waiting; /* BWI and CWI */
	bool t1_crc;

	unsigned voltages;  /* VOLTAGE_BIT; 0 if the card does not say */
	uint8_t only_class; /* the only CLA that this card is known to take; 0 for other cards */
};

/* Returns NULL, or why the ATR cannot be understood. `bytes` is filled in either case. */
const char *atr_parse(struct atr *atr, const uint8_t *bytes, size_t size);

bool atr_equal(const struct atr *a, const struct atr *b);

/* Readers make up 3B 04 and four bytes for a card that has no processor. */
bool atr_is_memory_card(const struct atr *atr);
