/*
 * EMV's rules for contact cards. This file has the rules that judge bytes. The remaining rules only
 * forbid something, so the code that would do it checks `card->emv`:
 * - 8.4: one cold reset and at most one warm reset, with no other voltage and no second round;
 * - 8.3: the first protocol offered, and no PPS;
 * - 9.2.4.3 and 9.2.5.1: under T=1, S(IFS) comes first, and there is no RESYNCH;
 * - 9.3.1: GET RESPONSE has class 00.
 */
#include "emv.h"

#include <stdio.h>
#include <string.h>

#define ABSENT (-1)
#define ROUNDS 3 /* EMV gives no meaning to the interface bytes after these. */
#define ATR_MAX 33

enum {
	TA,
	TB,
	TC,
	TD
};

struct judge {
	int bytes[1 + ROUNDS][4]; /* by the i of TAi */
	char *reason;
};

/* Keeps the first rule that is broken. */
static void require(struct judge *judge, bool holds, unsigned kind, unsigned round,
                    const char *rule)
{
	int value = judge->bytes[round][kind];
	char text[sizeof("absent")] = "absent";

	if (holds || *judge->reason)
		return;
	if (value != ABSENT)
		snprintf(text, sizeof(text), "%02X", (uint8_t)value);
	snprintf(judge->reason, EMV_REASON_SIZE, "T%c%u is %s, but %s", 'A' + kind, round, text,
	         rule);
}

static int protocol_in(int td)
{
	return td == ABSENT ? 0 : td & 0x0F;
}

/* 8.3.3.1 to 8.3.3.8. The caller judges whether its reader can run a specific mode's TA1. */
static void check_global_bytes(struct judge *judge, bool warm)
{
	const int *first = judge->bytes[1], *second = judge->bytes[2];
	int protocol = protocol_in(first[TD]), next = protocol_in(second[TD]);
	int f = first[TA] >> 4, d = first[TA] & 0x0F;
	bool names_rate = first[TA] == ABSENT || (f != 7 && f != 8 && f < 14 && d > 0 && d < 10);

	require(judge, second[TA] == ABSENT || names_rate, TA, 1,
	        "in specific mode it must name a rate");
	require(judge, warm || first[TB] == 0, TB, 1, "after a cold reset it must be 00");
	require(judge, protocol <= 1, TD, 1, "it must name T=0 or T=1");
	if (second[TA] != ABSENT) {
		require(judge, !(second[TA] & 0x10), TA, 2, "it must not ask for an implicit rate");
		require(judge, protocol_in(second[TA]) == protocol, TA, 2,
		        "it must name the first protocol offered");
	}
	require(judge, second[TB] == ABSENT, TB, 2, "it must be absent");
	require(judge, second[TC] != 0, TC, 2, "the waiting time must not be zero");
	require(judge, second[TD] == ABSENT || next == 1 || (next == 14 && protocol == 0), TD, 2,
	        "it must name T=1, or T=14 after T=0");
}

/* 8.3.3.9 to 8.3.3.11. */
static void check_t1_bytes(struct judge *judge)
{
	const int *third = judge->bytes[3];
	int tc1 = judge->bytes[1][TC];
	int guard = tc1 == ABSENT ? 0 : tc1 == 0xFF ? -1 : tc1;
	int cwi = third[TB] & 0x0F;

	require(judge, third[TA] == ABSENT || emv_allows_ifsc(third[TA]), TA, 3,
	        "the IFSC must be 10 to FE");
	require(judge, third[TB] != ABSENT, TB, 3, "T=1 needs it");
	require(judge, third[TB] < 0x50, TB, 3, "BWI must be at most 4");
	require(judge, cwi <= 5, TB, 3, "CWI must be at most 5");
	require(judge, 1 << cwi > guard + 1, TB, 3,
	        "2^CWI must exceed TC1's extra guard time by more than 1");
	require(judge, third[TC] == ABSENT || third[TC] == 0, TC, 3,
	        "it must be 00, which means LRC");
}

/* Returns where the historical bytes end, which may lie beyond `size`. */
static size_t read_bytes(struct judge *judge, const uint8_t *atr, size_t size, bool *needs_tck)
{
	int indicator = atr[1];
	size_t at = 2;

	memset(judge->bytes, ABSENT, sizeof(judge->bytes));
	for (unsigned round = 1; indicator != ABSENT; round++) {
		int byte = ABSENT;

		*needs_tck |= round > 1 && protocol_in(indicator) != 0;
		for (unsigned kind = TA; kind <= TD; kind++) {
			byte = indicator & 0x10 << kind && at++ < size ? atr[at - 1] : ABSENT;
			if (round <= ROUNDS)
				judge->bytes[round][kind] = byte;
		}
		indicator = byte;
	}
	return at + (atr[1] & 0x0F);
}

static enum emv_verdict refuse_card(char *reason, const char *name, uint8_t value, const char *rule)
{
	snprintf(reason, EMV_REASON_SIZE, "%s is %02X, but %s", name, value, rule);
	return EMV_BAD_CARD;
}

static enum emv_verdict miss_byte(char *reason, const char *name, const char *rule)
{
	snprintf(reason, EMV_REASON_SIZE, "%s is absent, but %s", name, rule);
	return EMV_BAD_CARD;
}

enum emv_verdict emv_check_atr(const uint8_t *atr, size_t size, bool warm,
                               char reason[EMV_REASON_SIZE])
{
	struct judge judge = { .reason = reason };
	bool needs_tck = false;
	uint8_t checksum = 0;
	size_t end;

	*reason = '\0';
	if (size > 0 && atr[0] != 0x3B && atr[0] != 0x3F)
		return refuse_card(reason, "TS", atr[0], "it must be 3B or 3F");
	if (size < 2)
		return miss_byte(reason, size ? "T0" : "TS", "every ATR has it");
	end = read_bytes(&judge, atr, size, &needs_tck);
	if (end > size)
		return refuse_card(reason, "T0", atr[1], "not all the bytes announced have come");
	if (end == size && needs_tck)
		return miss_byte(reason, "TCK",
		                 "only a card that offers T=0 alone may leave it out");
	for (size_t i = 1; i <= end && end < size; i++)
		checksum ^= atr[i];
	if (checksum)
		return refuse_card(reason, "TCK", atr[end], "the XOR of T0 to TCK must be 00");
	if (size > end + 1 || size > ATR_MAX) {
		refuse_card(reason, "T0", atr[1], "more bytes follow than it, or any ATR, allows");
		return EMV_BAD_ATR;
	}

	check_global_bytes(&judge, warm);
	if (protocol_in(judge.bytes[1][TD]) == 1 || protocol_in(judge.bytes[2][TD]) == 1)
		check_t1_bytes(&judge);
	return *reason ? EMV_BAD_ATR : EMV_ACCEPTED;
}

/* 8.3.3.9 and 9.2.4.3. */
bool emv_allows_ifsc(unsigned size)
{
	return size >= 0x10 && size <= 0xFE;
}

/* 9.3.1.1: a warning, or a status of the application's own. */
bool emv_status_hides_response(uint16_t status)
{
	return status >> 8 == 0x62 || status >> 8 == 0x63 ||
	       (status >> 12 == 0x9 && status != 0x9000);
}
