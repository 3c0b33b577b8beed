/* What a card promises in its answer to reset (ISO 7816-3 clause 8). */
#include "card/atr.h"

#include <string.h>

enum {
	TA,
	TB,
	TC,
	TD
};
#define ABSENT (-1)
#define GLOBAL_BYTES 15

unsigned fidi_f(uint8_t fidi)
{
	static const unsigned table[16] = { 372, 372, 558, 744,  1116, 1488, 1860, 0,
		                            0,   512, 768, 1024, 1536, 2048, 0,    0 };

	return table[fidi >> 4];
}

unsigned fidi_d(uint8_t fidi)
{
	static const unsigned table[16] = { 0, 1, 2, 4, 8, 16, 32, 64, 12, 20 };

	return table[fidi & 0x0F];
}

uint32_t fidi_rate(uint8_t fidi, uint32_t clock_khz)
{
	return fidi_f(fidi) ? clock_khz * UINT64_C(1000) * fidi_d(fidi) / fidi_f(fidi) : 0;
}

/* Only the first byte of each kind counts for a protocol. */
struct first_bytes {
	int global[2][TD], t1[TD], t15[TD];
};

static void keep_group(struct first_bytes *first, unsigned level, int protocol, const int *group)
{
	int *kept = NULL;

	if (level < 2)
		kept = first->global[level];
	else if (protocol == 1)
		kept = first->t1;
	else if (protocol == GLOBAL_BYTES)
		kept = first->t15;
	for (int i = TA; kept && i < TD; i++)
		if (kept[i] == ABSENT)
			kept[i] = group[i];
}

static uint8_t or_default(int byte, uint8_t fallback)
{
	return byte == ABSENT ? fallback : byte;
}

static void interpret(struct atr *atr, const struct first_bytes *first)
{
	int ta2 = first->global[1][TA];

	atr->ta1 = or_default(first->global[0][TA], FIDI_DEFAULT);
	atr->guard = or_default(first->global[0][TC], 0);
	atr->wi = or_default(first->global[1][TC], 10);
	atr->ifsc = or_default(first->t1[TA], 32);
	atr->bwi_cwi = or_default(first->t1[TB], 0x4D);
	atr->crc = or_default(first->t1[TC], 0) & 1;
	atr->classes = or_default(first->t15[TA], 0) & CLASS_ANY;
	if (!fidi_f(atr->ta1) || !fidi_d(atr->ta1))
		atr->ta1 = FIDI_DEFAULT;
	/* 11.4.2 reserves 00 and FF. Such cards exist, and take the nearest sensible size. */
	if (atr->ifsc == 0x00 || atr->ifsc == 0xFF)
		atr->ifsc = atr->ifsc ? 254 : 32;
	if (!atr->protocols)
		atr->protocols = 1;

	atr->fidi = FIDI_DEFAULT;
	if (ta2 == ABSENT)
		return;
	atr->specific = true;
	atr->protocol = ta2 & 0x0F;
	if (!(ta2 & 0x10)) /* otherwise the values are implicit */
		atr->fidi = atr->ta1;
}

struct atr atr_parse(const uint8_t *bytes, size_t length)
{
	struct first_bytes first;
	struct atr atr = { .inverse = length > 0 && bytes[0] == 0x3F };
	int indicator = length > 1 ? bytes[1] : 0;
	size_t historical = indicator & 0x0F, at = 2;
	bool has_tck = false;

	memset(&first, ABSENT, sizeof(first));
	for (unsigned level = 0; indicator != ABSENT; level++) {
		int group[] = { ABSENT, ABSENT, ABSENT, ABSENT }, protocol = indicator & 0x0F;

		if (level > 0 && protocol != GLOBAL_BYTES) {
			if (!atr.protocols)
				atr.protocol = protocol;
			atr.protocols |= 1U << protocol;
		}
		has_tck |= level > 0 && protocol != 0;
		for (int i = TA; i <= TD; i++)
			if (indicator & (0x10 << i) && at++ < length)
				group[i] = bytes[at - 1];
		keep_group(&first, level, protocol, group);
		indicator = group[TD];
	}
	interpret(&atr, &first);

	at += historical + has_tck;
	if (length > 0 && bytes[0] != 0x3B && !atr.inverse)
		atr.defect = ATR_BAD_TS;
	else if (at > length)
		atr.defect = ATR_TRUNCATED;
	else if (has_tck && bytes_xor(bytes + 1, at - 1) != 0)
		atr.defect = ATR_BAD_TCK;
	return atr;
}
