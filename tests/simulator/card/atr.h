/* What a card promises in its answer to reset (ISO 7816-3 clause 8). */
#pragma once

#include "base/bytes.h"

#define FIDI_DEFAULT 0x11
#define ATR_SIZE_MAX 64 /* above the standard's 33, to try hosts with longer ones */

/* As in the class indicator, and in CCID's bVoltageSupport. */
enum voltage_class {
	CLASS_A = 1,
	CLASS_B = 2,
	CLASS_C = 4,
	CLASS_ANY = 7,
};

enum atr_defect {
	ATR_SOUND,
	ATR_BAD_TS,
	ATR_TRUNCATED,
	ATR_BAD_TCK,
};

struct atr {
	enum atr_defect defect;
	bool inverse, specific, crc;
	unsigned protocols; /* bit n: T=n is offered */
	uint8_t protocol;   /* in force after the reset */
	uint8_t fidi;       /* in force after the reset */
	uint8_t ta1, guard, wi, ifsc, bwi_cwi;
	uint8_t classes; /* 0 if the ATR does not say */
};

struct atr atr_parse(const uint8_t *bytes, size_t length);
/* Both return 0 for a reserved value. */
unsigned fidi_f(uint8_t fidi);
unsigned fidi_d(uint8_t fidi);
/* In bit/s, or 0 for a reserved value. */
uint32_t fidi_rate(uint8_t fidi, uint32_t clock_khz);
