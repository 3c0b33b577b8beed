/* Hex and numbers as people type them. */
#include <stdio.h>

#include "parse/hex.h"
#include "support.h"
#include "util.h"

static void assert_parses(const char *text, const uint8_t *expected, size_t expected_size)
{
	char problem[HEX_PROBLEM_SIZE];
	uint8_t bytes[64];
	size_t size;

	if (!hex_parse(text, strlen(text), bytes, &size, problem))
		fail_msg("%s: %s", text, problem);
	assert_int_equal(size, expected_size);
	assert_memory_equal(bytes, expected, size);
}

static void every_spelling_gives_the_same_bytes(void **state)
{
	static const char *const spellings[] = {
		"00A404FF",    "00 a4 04 ff",   "00:A4:04:FF",         "0x00, 0xA4, 0x04, 0xFF",
		"0X00a404Ff",  "00-A4-04-FF",   "00h A4h 04H FFh",     "0x0 0xA4 4h 0xff",
		" 00A4\t04FF", "00A4\r\n04FF ", "00A4h  0x04 :: FF ,",
	};

	for (size_t i = 0; i < ARRAY_SIZE(spellings); i++)
		assert_parses(spellings[i], BYTES("\x00\xA4\x04\xFF"));
	assert_parses(" ", BYTES(""));
}

static void a_refusal_names_the_group(void **state)
{
	static const char *const cases[][2] = {
		{ "00 A4 4 00", "'4' has an odd number" },
		{ "00A40", "'00A40' has an odd number" },
		{ "00 O4", "'O4' is not hex" },
		{ "0x", "'0x' is not hex" },
		{ "0x12h", "'0x12h' is not hex" },
		{ "h", "'h' is not hex" },
		{ "00 \033[2J", "'?[2J' is not hex" },
	};
	char problem[HEX_PROBLEM_SIZE];
	uint8_t bytes[16];
	size_t size;

	for (size_t i = 0; i < ARRAY_SIZE(cases); i++) {
		assert_false(hex_parse(cases[i][0], strlen(cases[i][0]), bytes, &size, problem));
		assert_contains(problem, cases[i][1]);
	}
}

static void random_bytes_survive_random_spellings(void **state)
{
	static const char *const separators[] = { " ", ":", ", ", "\t", "-" };

	for (int round = 0; round < 2000; round++) {
		size_t size = random_below(40);
		uint8_t *bytes = random_bytes(size);
		AUTO_STRING packed = hex_format(bytes, size, "");
		char text[512] = "", *end = text;

		for (size_t i = 0; i < size; i++) {
			unsigned style = random_below(3);

			end += sprintf(end, random_below(2) ? "%s%02x%s%s" : "%s%02X%s%s",
			               style == 1 ? "0x" : "", bytes[i], style == 2 ? "h" : "",
			               separators[random_below(ARRAY_SIZE(separators))]);
		}
		assert_parses(text, bytes, size);
		assert_parses(packed, bytes, size);
		free(bytes);
	}
}

static void noise_stays_within_the_stated_room(void **state)
{
	unsigned accepted = 0;

	for (int round = 0; round < 20000; round++) {
		size_t length = random_below(12), room = (length + 1) / 2, size;
		char *text = random_text(length, "00011aFxh  :\xFF");
		uint8_t *bytes = random_bytes(room);
		char problem[HEX_PROBLEM_SIZE] = "";

		if (hex_parse(text, length, bytes, &size, problem))
			accepted++;
		else
			assert_int_equal(problem[0], '\'');
		assert_in_range(size, 0, room);
		free(bytes);
		free(text);
	}
	assert_in_range(accepted, 1000, 19000);
}

static void numbers_are_decimal_unless_marked(void **state)
{
	static const char *const bad[] = {
		"", "-1", "+1", " 1", "1 ", "1.5", "1F", "256", "h", "0x", "18446744073709551616"
	};
	uint64_t number;

	assert_true(number_parse("010", 255, &number) && number == 10);
	assert_true(number_parse("0x1f", 255, &number) && number == 31);
	assert_true(number_parse("FFh", 255, &number) && number == 255);
	for (size_t i = 0; i < ARRAY_SIZE(bad); i++)
		assert_false(number_parse(bad[i], 255, &number));
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test(every_spelling_gives_the_same_bytes),
		cmocka_unit_test(a_refusal_names_the_group),
		cmocka_unit_test(random_bytes_survive_random_spellings),
		cmocka_unit_test(noise_stays_within_the_stated_room),
		cmocka_unit_test(numbers_are_decimal_unless_marked),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
