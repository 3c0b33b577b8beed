/* Files of hex text, as people save them. */
#include "support.h"

#include "memory/hex-file.h"

static void assert_reads(const uint8_t *content, size_t content_size, const uint8_t *wanted,
                         size_t wanted_size)
{
	struct hex_file_error error;
	uint8_t *bytes;
	size_t size;

	if (!hex_file_parse(content, content_size, &bytes, &size, &error))
		fail_msg("line %zu of '%s': %s", error.line, content, error.problem);
	assert_int_equal(size, wanted_size);
	assert_memory_equal(bytes, wanted, size);
	free(bytes);
}

static void many_spellings_give_the_same_bytes(void **state)
{
	static const char *const texts[] = {
		"001A2B3C",
		"00 1a 2b 3c\n",
		"00:1A:2B:3C",
		"00: 1A: 2B: 3C",
		"001A 2B3C",
		"001A2B 3C",
		"0x00, 0x1A,\r\n0x2B, 0x3C,\r\n",
		"00h 1Ah\r2Bh 3Ch",
		"\xEF\xBB\xBF# header: 12 34\n\n00 1A // two\n\t2B\302\2403C#",
	};

	for (size_t i = 0; i < sizeof(texts) / sizeof(*texts); i++)
		assert_reads((const uint8_t *)texts[i], strlen(texts[i]),
		             BYTES("\x00\x1A\x2B\x3C"));
	assert_reads(BYTES("\xFF\xFE"
	                   "C\0A\0\r\0\n\0F\0E\0"),
	             BYTES("\xCA\xFE"));
}

static void addresses_never_pass_for_data(void **state)
{
	static const char *const texts[] = {
		"\n000000 a2 13 10 91",
		"\n00000000: a213 1091  abcd",
		"\n1000: A2",
		"\n0x0010:  0xA2 0x13",
		"\n:04000000A2131091A6",
		"\n0000  A2*13 10 91  |....|",
	};

	for (size_t i = 0; i < sizeof(texts) / sizeof(*texts); i++) {
		struct hex_file_error error;
		uint8_t *bytes;
		size_t size;

		assert_false(hex_file_parse(texts[i], strlen(texts[i]), &bytes, &size, &error));
		assert_int_equal(error.line, 2);
		assert_null(bytes);
	}
}

static void what_is_written_is_read_back(void **state)
{
	for (size_t size = 1; size < 100; size++) {
		uint8_t *bytes = random_bytes(size);
		char *text = hex_file_format(bytes, size);

		assert_reads((const uint8_t *)text, strlen(text), bytes, size);
		free(text);
		free(bytes);
	}
}

static void noise_is_read_or_refused(void **state)
{
	unsigned accepted = 0;

	for (int round = 0; round < 5000; round++) {
		size_t length = random_below(12), size;
		char *text = random_text(length, "000aF xh:#/\n");
		struct hex_file_error error = { 0 };
		uint8_t *bytes;

		if (hex_file_parse(text, length, &bytes, &size, &error))
			accepted++;
		else
			assert_true(error.line > 0 && *error.problem);
		assert_true(size <= length / 2);
		free(bytes);
		free(text);
	}
	assert_in_range(accepted, 100, 4900);
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test(many_spellings_give_the_same_bytes),
		cmocka_unit_test(addresses_never_pass_for_data),
		cmocka_unit_test(what_is_written_is_read_back),
		cmocka_unit_test(noise_is_read_or_refused),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
