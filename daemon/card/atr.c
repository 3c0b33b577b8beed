/* Parses the answer to reset. */
#include "card/atr.h"

#include <string.h>

#define TS_DIRECT 0x3B
#define TS_INVERSE 0x3F
#define GLOBAL_BYTES 15 /* "T=15" */
#define ABSENT (-1)

/* One round of interface bytes. */
struct group {
	int ta, tb, tc, td;
};

/* Only the first TA, TB and TC for T=1, and the first TA for T=15, count (8.3 and 11.4). */
struct firsts {
	int t1_ta, t1_tb, t1_tc, global_ta;
};

static enum protocol protocol_from_t(unsigned t)
{
	return t == 0 ? PROTOCOL_T0 : t == 1 ? PROTOCOL_T1 : PROTOCOL_NONE;
}

static bool read_group(const struct atr *atr, size_t *at, uint8_t indicator, struct group *group)
{
	int *fields[] = { &group->ta, &group->tb, &group->tc, &group->td };

	for (unsigned i = 0; i < 4; i++) {
		*fields[i] = ABSENT;
		if (!(indicator & 0x10 << i))
			continue;
		if (*at >= atr->size)
			return false;
		*fields[i] = atr->bytes[(*at)++];
	}
	return true;
}

static void keep_first(int *first, int value)
{
	if (*first == ABSENT)
		*first = value;
}

static void apply_first_group(struct atr *atr, const struct group *group)
{
	if (group->ta != ABSENT)
		atr->fidi = group->ta;
	if (group->tc != ABSENT)
		atr->guard_time = group->tc;
	atr->default_protocol = PROTOCOL_T0;
	if (group->td != ABSENT && (group->td & 0x0F) != GLOBAL_BYTES)
		atr->default_protocol = protocol_from_t(group->td & 0x0F);
	atr->protocols = PROTOCOL_BIT(atr->default_protocol);
}

static void apply_second_group(struct atr *atr, const struct group *group)
{
	if (group->tc > 0)
		atr->t0_waiting = group->tc;
	if (group->ta == ABSENT)
		return;
	atr->specific = true;
	atr->specific_is_final = group->ta & 0x80;
	atr->default_protocol = protocol_from_t(group->ta & 0x0F);
	/* 8.3 defines the "implicit values" nowhere, so the defaults are used. */
	if (group->ta & 0x10)
		atr->fidi = DEFAULT_FIDI;
}

static void apply_firsts(struct atr *atr, const struct firsts *firsts)
{
	/* IFSC 00 and FF are reserved, yet real cards send them. */
	if (firsts->t1_ta > 0)
		atr->t1_ifsc = firsts->t1_ta == 0xFF ? 0xFE : firsts->t1_ta;
	if (firsts->t1_tb != ABSENT)
		atr->t1_waiting = firsts->t1_tb;
	if (firsts->t1_tc != ABSENT)
		atr->t1_crc = firsts->t1_tc & 0x01;
	if (firsts->global_ta != ABSENT)
		atr->voltages = firsts->global_ta & 0x07;
}

static bool read_interface_bytes(struct atr *atr, size_t *at, bool *has_checksum)
{
	struct firsts firsts = { ABSENT, ABSENT, ABSENT, ABSENT };
	int indicator = atr->bytes[1];

	for (unsigned round = 1; indicator != ABSENT; round++) {
		unsigned t = indicator & 0x0F;
		struct group group;

		if (!read_group(atr, at, indicator, &group))
			return false;
		if (round == 1) {
			apply_first_group(atr, &group);
		} else if (round == 2) {
			apply_second_group(atr, &group);
		} else if (t == 1) {
			keep_first(&firsts.t1_ta, group.ta);
			keep_first(&firsts.t1_tb, group.tb);
			keep_first(&firsts.t1_tc, group.tc);
		} else if (t == GLOBAL_BYTES) {
			keep_first(&firsts.global_ta, group.ta);
		}
		if (round > 1) {
			atr->protocols |= PROTOCOL_BIT(protocol_from_t(t));
			*has_checksum |= t != 0;
		}
		indicator = group.td;
	}
	apply_firsts(atr, &firsts);
	if (atr->specific)
		atr->protocols = PROTOCOL_BIT(atr->default_protocol);
	return true;
}

static bool starts_with(const struct atr *atr, const uint8_t *bytes, size_t size)
{
	return atr->size >= size && memcmp(atr->bytes, bytes, size) == 0;
}

static void correct_known_cards(struct atr *atr)
{
	static const uint8_t first_openpgp[] = { 0x3B, 0xFA, 0x13, 0x00, 0xFF, 0x81, 0x31,
		                                 0x80, 0x45, 0x00, 0x31, 0xC1, 0x73, 0xC0,
		                                 0x01, 0x00, 0x00, 0x90, 0x00, 0xB1 };
	static const uint8_t acos[] = { 0x00, 0x00, 0x41, 0x01 };

	/* This card takes longer over a key than its BWI of 4 allows, and asks for time late. */
	if (starts_with(atr, first_openpgp, sizeof(first_openpgp)))
		atr->t1_waiting = 0x75;
	/* ACS's ACOS1 to ACOS3, whose TA1 is the issuer's choice. */
	if (atr->bytes[1] == 0xBE && memcmp(atr->bytes + 3, acos, sizeof(acos)) == 0)
		atr->only_class = 0x80;
}

/* Bytes beyond the announced end are common on real cards, and no flaw. */
static const char *find_flaw(const struct atr *atr, size_t end, bool has_checksum)
{
	uint8_t checksum = 0;

	if (end > atr->size)
		return "it ends within its historical bytes";
	if (!has_checksum)
		return NULL;
	if (end == atr->size)
		return "its checksum (TCK) is missing";
	for (size_t i = 1; i <= end; i++)
		checksum ^= atr->bytes[i];
	return checksum ? "its checksum (TCK) is wrong" : NULL;
}

const char *atr_parse(struct atr *atr, const uint8_t *bytes, size_t size)
{
	bool has_checksum = false;
	size_t at = 2;

	*atr = (struct atr){
		.size = size < ATR_SIZE_MAX ? size : ATR_SIZE_MAX,
		.fidi = DEFAULT_FIDI,
		.t0_waiting = 10,
		.t1_ifsc = 32,
		.t1_waiting = 0x4D,
	};
	if (size > 0)
		memcpy(atr->bytes, bytes, atr->size);
	if (size < 2)
		return "it is shorter than two bytes";
	if (bytes[0] != TS_DIRECT && bytes[0] != TS_INVERSE)
		return "it starts with neither 3B nor 3F";
	atr->inverse = bytes[0] == TS_INVERSE;

	if (!read_interface_bytes(atr, &at, &has_checksum))
		return "it ends within its interface bytes";
	atr->flaw = size > ATR_SIZE_MAX ? "it is longer than 33 bytes"
	                                : find_flaw(atr, at + (bytes[1] & 0x0F), has_checksum);
	correct_known_cards(atr);
	return NULL;
}

bool atr_equal(const struct atr *a, const struct atr *b)
{
	return a->size == b->size && starts_with(a, b->bytes, b->size);
}

bool atr_is_memory_card(const struct atr *atr)
{
	return atr->size == 6 && atr->bytes[0] == TS_DIRECT && atr->bytes[1] == 0x04;
}
