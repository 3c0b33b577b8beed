/* The lengths of command APDUs, and status words. */
#include "parse/apdu.h"
#include "parse/status-word.h"
#include "support.h"
#include "util.h"

static char problem[HEX_PROBLEM_SIZE];

static void the_seven_cases_are_accepted(void **state)
{
	assert_true(apdu_check(BYTES("\x00\xA4\x00\x00"), problem));
	assert_true(apdu_check(BYTES("\x00\xB0\x00\x00\x00"), problem));
	assert_true(apdu_check(BYTES("\x00\xD6\x00\x00\x01\xAA"), problem));
	assert_true(apdu_check(BYTES("\x00\xA4\x00\x00\x01\xAA\x00"), problem));
	assert_true(apdu_check(BYTES("\x00\xB0\x00\x00\x00\x00\x00"), problem));
	assert_true(apdu_check(BYTES("\x00\xD6\x00\x00\x00\x00\x01\xAA"), problem));
	assert_true(apdu_check(BYTES("\x00\xA4\x00\x00\x00\x00\x01\xAA\x01\x00"), problem));
}

static void a_wrong_length_is_explained(void **state)
{
	assert_false(apdu_check(BYTES("\x00\xA4\x00"), problem));
	assert_contains(problem, "but this has 3");
	assert_false(apdu_check(BYTES("\x00\xA4\x04\x00\x07\xA0\x00"), problem));
	assert_string_equal(problem, "Lc announces 7 bytes of data, but 2 follow");
	assert_false(apdu_check(BYTES("\x00\xA4\x04\x00\x00\x00"), problem));
	assert_contains(problem, "Lc cannot be 0");
	assert_false(apdu_check(BYTES("\x00\xA4\x04\x00\x00\x00\x00\x01\x00"), problem));
	assert_contains(problem, "Lc cannot be 0");
}

static void a_reader_command_may_break_the_rules(void **state)
{
	assert_true(apdu_check(BYTES("\xFF\x20\x00\x00\x07\xA0\x00"), problem));
}

/* ISO 7816-3, table 13, row by row. */
static bool fits_a_case(const uint8_t *apdu, size_t size)
{
	size_t extended = size >= 7 ? apdu[5] << 8 | apdu[6] : 0;

	if (size <= 5)
		return size >= 4;
	if (apdu[4])
		return size == 5u + apdu[4] || size == 6u + apdu[4];
	return size == 7 || (extended && (size == 7 + extended || size == 9 + extended));
}

static void random_apdus_are_judged_as_the_standard_does(void **state)
{
	unsigned accepted = 0;

	for (int round = 0; round < 30000; round++) {
		size_t size = random_below(16);
		uint8_t *apdu = random_bytes(size);

		for (size_t i = 0; i < size && i < 7; i++)
			apdu[i] = random_below(2) ? 0 : random_below(10);
		assert_int_equal(apdu_check(apdu, size, problem), fits_a_case(apdu, size));
		accepted += size > 7 && fits_a_case(apdu, size);
		free(apdu);
	}
	assert_true(accepted > 500);
}

static void the_longest_apdu_fits(void **state)
{
	static uint8_t apdu[65545] = { 0x80, 0xEE, 0, 0, 0, 0xFF, 0xFF };

	assert_true(apdu_check(apdu, sizeof(apdu) - 1, problem));
	assert_false(apdu_check(apdu, sizeof(apdu), problem));
}

static void patterns_take_x_for_any_digit(void **state)
{
	static const struct {
		const char *text;
		uint16_t value, ignore;
	} good[] = {
		{ "9000", 0x9000, 0 },      { "61 xx", 0x6100, 0xFF }, { "0x63CX", 0x63C0, 0xF },
		{ "0x90 0x00", 0x9000, 0 }, { "90:0X", 0x9000, 0xF },  { " 6Axx", 0x6A00, 0xFF },
		{ "XXXX", 0, 0xFFFF },      { "90h 00h", 0x9000, 0 },
	};
	static const char *const bad[] = { "", "90", "900", "900000", "90G0", "9000900090009000" };
	struct status_pattern pattern;

	for (size_t i = 0; i < ARRAY_SIZE(good); i++) {
		assert_true(status_pattern_parse(good[i].text, &pattern));
		assert_int_equal(pattern.value, good[i].value);
		assert_int_equal(pattern.ignore, good[i].ignore);
		assert_true(status_pattern_matches(pattern, pattern.value | pattern.ignore));
		assert_int_equal(status_pattern_matches(pattern, 0x1234), pattern.ignore == 0xFFFF);
	}
	for (size_t i = 0; i < ARRAY_SIZE(bad); i++)
		assert_false(status_pattern_parse(bad[i], &pattern));
}

static void status_words_are_explained(void **state)
{
	static const struct word meanings[] = {
		{ "success", 0x9000 },        { "256 more bytes", 0x6100 },
		{ "has 4 bytes", 0x6C04 },    { "tries left: 2", 0x63C2 },
		{ "blocked", 0x6983 },        { "not found", 0x6A82 },
		{ "wrong P1 or P2", 0x6A86 }, { "wrong P1 or P2", 0x6B00 },
		{ "application", 0x9F10 },    { "not a status word", 0x1234 },
	};

	for (size_t i = 0; i < ARRAY_SIZE(meanings); i++) {
		AUTO_STRING meaning = status_explain(meanings[i].value);

		assert_contains(meaning, meanings[i].name);
	}
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test(the_seven_cases_are_accepted),
		cmocka_unit_test(a_wrong_length_is_explained),
		cmocka_unit_test(a_reader_command_may_break_the_rules),
		cmocka_unit_test(random_apdus_are_judged_as_the_standard_does),
		cmocka_unit_test(the_longest_apdu_fits),
		cmocka_unit_test(patterns_take_x_for_any_digit),
		cmocka_unit_test(status_words_are_explained),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
