/* EMV's rules for the ATR (Book 1, 8.3), and for status words (9.3.1). */
#include <stdio.h>

#include "../hex.h"
#include "card/atr.h"
#include "card/emv.h"

static char reason[EMV_REASON_SIZE];

/* A final "+" stands for the right TCK. */
static enum emv_verdict check(const char *text, bool warm)
{
	char digits[128];
	struct hex atr;

	snprintf(digits, sizeof(digits), "%.*s", (int)strcspn(text, "+"), text);
	atr = hex(digits);
	if (strchr(text, '+')) {
		atr.bytes[atr.size] = xor_of(atr.bytes + 1, atr.size - 1);
		atr.size++;
	}
	return emv_check_atr(atr.bytes, atr.size, warm, reason);
}

static void good_atrs_are_accepted(void **state)
{
	static const char *const cases[] = {
		"3B 60 00 00",
		"3F 60 00 FF",
		"3B 20 00",
		"3B 60 00 00 +",                   /* T=0 may have a TCK */
		"3B 72 97 00 00 AA BB",            /* any TA1 in negotiable mode */
		"3B B0 13 00 10 80",               /* specific mode */
		"3B A0 00 40 0A",                  /* TC2 */
		"3B A0 00 80 0E +",                /* T=14 after T=0 */
		"3B E0 00 FF 81 31 7C 41 92",      /* the least guard time */
		"3B E0 00 FF 81 21 40 +",          /* and so a CWI of 0 */
		"3B E0 00 1E 81 71 10 45 00 +",    /* 32 > 30 + 1 */
		"3B E0 00 00 80 B1 FE 45 1F 03 +", /* both protocols, and bytes beyond TC3 */
	};

	for (size_t i = 0; i < ARRAY_SIZE(cases); i++) {
		assert_int_equal(check(cases[i], false), EMV_ACCEPTED);
		assert_string_equal(reason, "");
	}
}

static void each_rule_names_its_byte(void **state)
{
	static const struct {
		const char *atr;
		enum emv_verdict verdict;
		const char *reason;
	} cases[] = {
		{ "", EMV_BAD_CARD, "TS is absent" },
		{ "3C 60 00 00", EMV_BAD_CARD, "TS is 3C" },
		{ "3B", EMV_BAD_CARD, "T0 is absent" },
		{ "3B 60 00", EMV_BAD_CARD, "T0 is 60" },
		{ "3B 62 00 00 AA", EMV_BAD_CARD, "T0 is 62" },
		{ "3B E0 00 FF 81 31 7C 41", EMV_BAD_CARD, "TCK is absent" },
		{ "3B E0 00 FF 81 31 7C 41 93", EMV_BAD_CARD, "TCK is 93" },
		{ "3B 60 00 00 61", EMV_BAD_CARD, "TCK is 61" },
		{ "3B 80 01 00", EMV_BAD_CARD, "TCK is 00" }, /* ahead of its bad bytes */
		{ "3B 60 00 00 60 00", EMV_BAD_ATR, "T0 is 60" },
		{ "3B B0 71 00 10 00", EMV_BAD_ATR, "TA1 is 71" },
		{ "3B A0 00 02 +", EMV_BAD_ATR, "TD1 is 02" },
		{ "3B A0 00 10 10", EMV_BAD_ATR, "TA2 is 10" },
		{ "3B A0 00 10 01", EMV_BAD_ATR, "TA2 is 01" },
		{ "3B A0 00 20 00", EMV_BAD_ATR, "TB2 is 00" },
		{ "3B A0 00 40 00", EMV_BAD_ATR, "TC2 is 00" },
		{ "3B A0 00 80 00", EMV_BAD_ATR, "TD2 is 00" },
		{ "3B A0 00 81 0E +", EMV_BAD_ATR, "TD2 is 0E" },
		{ "3B A0 00 81 31 0F 45 +", EMV_BAD_ATR, "TA3 is 0F" },
		{ "3B A0 00 81 31 FF 45 +", EMV_BAD_ATR, "TA3 is FF" },
		{ "3B A0 00 01 +", EMV_BAD_ATR, "TB3 is absent" },
		{ "3B A0 00 80 11 FE +", EMV_BAD_ATR, "TB3 is absent" },
		{ "3B A0 00 81 21 55 +", EMV_BAD_ATR, "TB3 is 55, but BWI" },
		{ "3B A0 00 81 21 46 +", EMV_BAD_ATR, "TB3 is 46, but CWI" },
		{ "3B A0 00 81 21 40 +", EMV_BAD_ATR, "TB3 is 40, but 2^CWI" },
		{ "3B E0 00 1F 81 21 45 +", EMV_BAD_ATR, "TB3 is 45, but 2^CWI" },
		{ "3B A0 00 81 61 45 01 +", EMV_BAD_ATR, "TC3 is 01" },
	};

	for (size_t i = 0; i < 2 * ARRAY_SIZE(cases); i++) {
		assert_int_equal(check(cases[i / 2].atr, i % 2), cases[i / 2].verdict);
		assert_contains(reason, cases[i / 2].reason);
	}
}

static void tb1_counts_only_after_a_cold_reset(void **state)
{
	assert_int_equal(check("3B 00", false), EMV_BAD_ATR);
	assert_contains(reason, "TB1 is absent");
	assert_int_equal(check("3B 20 25", false), EMV_BAD_ATR);
	assert_contains(reason, "TB1 is 25");
	assert_int_equal(check("3B 00", true), EMV_ACCEPTED);
	assert_int_equal(check("3B 20 25", true), EMV_ACCEPTED);
}

static void what_is_accepted_can_be_run(void **state)
{
	unsigned accepted = 0;

	for (int round = 0; round < 30000; round++) {
		size_t size = 2 + random_below(8);
		uint8_t *bytes = random_bytes(size);
		struct atr atr;

		bytes[0] = 0x3B;
		bytes[1] &= 0xF1;
		bytes[size - 1] = xor_of(bytes + 1, size - 2);
		if (emv_check_atr(bytes, size, true, reason) == EMV_ACCEPTED) {
			accepted++;
			assert_null(atr_parse(&atr, bytes, size));
			assert_null(atr.flaw);
			assert_int_not_equal(atr.default_protocol, PROTOCOL_NONE);
		}
		free(bytes);
	}
	assert_true(accepted > 1000);
}

static void warnings_and_the_applications_own_statuses_hide_a_response(void **state)
{
	static const uint16_t hiding[] = { 0x6283, 0x6300, 0x9001, 0x9F10 };
	static const uint16_t final[] = { 0x9000, 0x6110, 0x6400, 0x6A82, 0x6C10 };

	for (size_t i = 0; i < ARRAY_SIZE(hiding); i++)
		assert_true(emv_status_hides_response(hiding[i]));
	for (size_t i = 0; i < ARRAY_SIZE(final); i++)
		assert_false(emv_status_hides_response(final[i]));
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test(good_atrs_are_accepted),
		cmocka_unit_test(each_rule_names_its_byte),
		cmocka_unit_test(tb1_counts_only_after_a_cold_reset),
		cmocka_unit_test(what_is_accepted_can_be_run),
		cmocka_unit_test(warnings_and_the_applications_own_statuses_hide_a_response),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
