/* The answer to reset (ISO 7816-3, 8). */
#include "../hex.h"
#include "card/atr.h"

#define T0 PROTOCOL_BIT(PROTOCOL_T0)
#define T1 PROTOCOL_BIT(PROTOCOL_T1)

static struct atr parse(const char *text)
{
	struct hex bytes = hex(text);
	struct atr atr;

	assert_null(atr_parse(&atr, bytes.bytes, bytes.size));
	return atr;
}

static void absent_bytes_have_their_defaults(void **state)
{
	struct atr atr = parse("3B 00");

	assert_int_equal(atr.protocols, T0);
	assert_int_equal(atr.default_protocol, PROTOCOL_T0);
	assert_int_equal(atr.fidi, 0x11);
	assert_int_equal(atr.t0_waiting, 10);
	assert_int_equal(atr.t1_ifsc, 32);
	assert_int_equal(atr.t1_waiting, 0x4D);
	assert_false(atr.inverse || atr.specific || atr.t1_crc || atr.voltages || atr.guard_time);
	assert_true(parse("3F 00").inverse);
}

static void specific_mode_fixes_protocol_and_rate(void **state)
{
	struct atr atr = parse("3B F7 91 00 FF 91 81 71 FE 40 00 41 20 00 11 77 81 80 40");

	assert_true(atr.specific && atr.specific_is_final);
	assert_int_equal(atr.fidi, 0x91);
	assert_int_equal(atr.protocols, T1);
	assert_int_equal(atr.guard_time, 0xFF);
	assert_int_equal(atr.t1_ifsc, 254);
	assert_int_equal(atr.t1_waiting, 0x40);

	/* Both protocols are listed, and TA2 names T=1 with implicit values. */
	atr = parse("3B 90 96 90 11 01 86");
	assert_int_equal(atr.protocols, T1);
	assert_int_equal(atr.fidi, 0x11);
	assert_false(atr.specific_is_final);
}

static void only_the_first_bytes_for_a_protocol_count(void **state)
{
	/* TC2, then IFSC and CRC for T=1, a second IFSC, and the classes. */
	struct atr atr = parse("3B 80 C0 20 D1 40 01 91 80 1F C6 38");

	assert_int_equal(atr.protocols, T0 | T1);
	assert_int_equal(atr.default_protocol, PROTOCOL_T0);
	assert_int_equal(atr.t0_waiting, 0x20);
	assert_int_equal(atr.t1_ifsc, 0x40);
	assert_true(atr.t1_crc);
	assert_int_equal(atr.voltages, VOLTAGE_BIT(VOLTAGE_3V) | VOLTAGE_BIT(VOLTAGE_1V8));
}

static void oddities_of_real_cards_are_borne(void **state)
{
	assert_int_equal(parse("3B 80 81 11 00 10").t1_ifsc, 32);
	assert_int_equal(parse("3B 80 81 11 FF EF").t1_ifsc, 254);
	assert_int_equal(parse("3B 80 40 00").t0_waiting, 10);
	assert_int_equal(parse("3B 01 AA 90 00").size, 5);
	assert_int_equal(parse("3B 80 0E 8E").protocols, 0);
}

static void a_memory_card_is_known_by_its_made_up_atr(void **state)
{
	struct atr atr = parse("3B 04 A2 13 10 91");

	assert_true(atr_is_memory_card(&atr));
	atr = parse("3B 05 A2 13 10 91 00");
	assert_false(atr_is_memory_card(&atr));
}

static void each_defect_has_its_reason(void **state)
{
	static const char *const cases[][2] = {
		{ "", "shorter" },
		{ "3B", "shorter" },
		{ "3C 00", "neither" },
		{ "3B 90 11", "interface bytes" },
	};

	for (size_t i = 0; i < ARRAY_SIZE(cases); i++) {
		struct hex bytes = hex(cases[i][0]);
		struct atr atr;

		assert_contains(atr_parse(&atr, bytes.bytes, bytes.size), cases[i][1]);
	}
}

static void a_flaw_that_hides_nothing_is_only_noted(void **state)
{
	assert_null(parse("3B 80 01 81").flaw);
	assert_contains(parse("3B 02 AA").flaw, "historical bytes");
	assert_contains(parse("3B 80 01").flaw, "missing");
	assert_contains(parse("3B 80 01 80").flaw, "wrong");
	assert_int_equal(parse("3B 80 01 80").protocols, T1);
	assert_contains(
		parse("3B00 00000000000000000000000000000000 00000000000000000000000000000000")
			.flaw,
		"longer");
}

static void known_cards_are_corrected(void **state)
{
	assert_int_equal(parse("3BFA1300FF813180450031C173C00100009000B1").t1_waiting, 0x75);
	assert_int_equal(parse("3BFA1300FF813180450031C173C00100009001B0").t1_waiting, 0x45);
	assert_int_equal(parse("3BBE1100004101380000000000000000019000").only_class, 0x80);
	assert_int_equal(parse("3BBE9600004105200000000000000000009000").only_class, 0); /* ACOS5 */
}

/* A well-formed ATR of at most 32 bytes. */
static size_t random_atr(uint8_t *bytes, bool *ret_checked)
{
	size_t historical = random_below(14), size = 1;
	unsigned levels = 1 + random_below(4);

	bytes[0] = 0x3B;
	*ret_checked = false;
	for (unsigned level = 1; level <= levels; level++) {
		unsigned present = random_below(8);
		unsigned low =
			level == 1 ? historical : (uint8_t[]){ 0, 0, 1, 15 }[random_below(4)];

		*ret_checked |= level > 1 && low != 0;
		bytes[size++] = (level < levels) << 7 | present << 4 | low;
		for (; present; present &= present - 1)
			bytes[size++] = random_below(256);
	}
	while (historical-- > 0)
		bytes[size++] = random_below(256);
	if (!*ret_checked)
		return size;
	bytes[size] = xor_of(bytes + 1, size - 1);
	return size + 1;
}

static void a_good_atr_is_flawless_whole_and_only_whole(void **state)
{
	for (int round = 0; round < 5000; round++) {
		uint8_t bytes[ATR_SIZE_MAX];
		struct atr atr;
		bool checked;
		size_t size = random_atr(bytes, &checked);

		assert_null(atr_parse(&atr, bytes, size));
		assert_null(atr.flaw);
		assert_true(atr_parse(&atr, bytes, random_below(size)) || atr.flaw);
		bytes[size - 1] ^= 1 + random_below(255);
		assert_true(!checked || atr_parse(&atr, bytes, size) || atr.flaw);
	}
}

static void noise_never_gives_values_that_cannot_be_used(void **state)
{
	unsigned accepted = 0;

	for (int round = 0; round < 30000; round++) {
		size_t size = 1 + random_below(40);
		uint8_t *bytes = random_bytes(size);
		struct atr atr;

		bytes[0] = 0x3B;
		accepted += !atr_parse(&atr, bytes, size);
		assert_in_range(atr.size, 1, ATR_SIZE_MAX);
		assert_in_range(atr.t1_ifsc, 1, 254);
		assert_in_range(atr.t0_waiting, 1, 255);
		free(bytes);
	}
	assert_true(accepted > 1000);
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test(absent_bytes_have_their_defaults),
		cmocka_unit_test(specific_mode_fixes_protocol_and_rate),
		cmocka_unit_test(only_the_first_bytes_for_a_protocol_count),
		cmocka_unit_test(oddities_of_real_cards_are_borne),
		cmocka_unit_test(a_memory_card_is_known_by_its_made_up_atr),
		cmocka_unit_test(each_defect_has_its_reason),
		cmocka_unit_test(a_flaw_that_hides_nothing_is_only_noted),
		cmocka_unit_test(known_cards_are_corrected),
		cmocka_unit_test(a_good_atr_is_flawless_whole_and_only_whole),
		cmocka_unit_test(noise_never_gives_values_that_cannot_be_used),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
