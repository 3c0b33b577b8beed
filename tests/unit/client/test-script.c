/* APDU scripts, as people and their editors write them. */
#include <stdio.h>

#include "parse/apdu.h"
#include "parse/script.h"
#include "support.h"
#include "util.h"

/* Compares with "LINE:STEP ..." or "LINE! PROBLEM", of which the start is enough. */
static void assert_reads(const void *bytes, size_t size, const char *expected)
{
	struct script script = { 0 };
	struct script_error error;
	AUTO_STRING found = NULL;

	if (!script_parse(&script, bytes, size, false, &error)) {
		assert_int_equal(script.count, 0);
		found = string_format("%zu! %s", error.line, error.problem);
		found[strnlen(found, strlen(expected))] = '\0';
	}
	for (size_t i = 0; i < script.count; i++) {
		const struct step *step = &script.steps[i];
		AUTO_STRING hex = hex_format(step->apdu, step->size, "");
		AUTO_STRING item = string_format("%zu:%s", step->line, step->apdu ? hex : "reset");

		string_join(&found, " ", item);
	}
	assert_string_equal(found, expected);
	script_done(&script);
}

static void the_format_of_scriptor_is_read(void **state)
{
	assert_reads(BYTES("#!/usr/bin/scriptor\n"
	                   "RESET\n"
	                   "\n"
	                   "00 A4 00 0C 02 \\\n"
	                   "# the master file\n"
	                   "3F 00\n"
	                   "0084000008\n"
	                   "exit\n"
	                   "anything"),
	             "2:reset 4:00A4000C023F00 7:0084000008");
}

static void a_comment_is_never_a_command(void **state)
{
	assert_reads(BYTES("# exit after a reset\n  00 84 00 00 08 // reset \\\n80CA000004#exit"),
	             "2:0084000008 3:80CA000004");
}

static void encodings_and_line_ends_change_nothing(void **state)
{
	static const char expected[] = "2:reset 3:80CA0000";

	assert_reads(BYTES("\xEF\xBB\xBF#\r\nreset\r\n80\xC2\xA0"
	                   "CA0000\r\n\x1A"),
	             expected);
	assert_reads(BYTES("# caf\xE9\rreset\r80CA0000"), expected);
	assert_reads(BYTES("\xFF\xFE\r\0\n\0r\0e\0s\0e\0t\0\n\0"
	                   "8\0000\0C\0A\0000\0000\0000\0000\0"),
	             expected);
	assert_reads(BYTES("\0\n\0r\0e\0s\0e\0t\0\n\0008\0000\0C\0A\0000\0000\0000\0000"),
	             expected);
}

static void a_bad_line_is_named(void **state)
{
	assert_reads(BYTES("0084000008\r\n\r\n00 84 0O 00"), "3! '0O' is not hex");
	assert_reads(BYTES("reset\n00 A4 00 0C \\\n02 3F"), "2! Lc announces 2 bytes");
	assert_reads(BYTES("00 A4 00 0C \\\n02 3G"), "2! '3G' is not hex");
	assert_reads(BYTES("00 A4 00 0C \\\nreset"), "2! 'reset' is not hex");
	assert_reads(BYTES("reset\n00 A4 00 0C \\\n"), "2! the file ends inside this command");
	assert_reads(BYTES("# nothing\n"), "0! there is no command");
	assert_reads(BYTES(""), "0! there is no command");
	assert_reads(BYTES("\x7F"
	                   "ELF\x02\x01\x01\0\0\0\0\0"),
	             "0! it is not text");
}

/* Writes an APDU, broken over lines at random, and counts them. */
static char *write_apdu(char *end, const uint8_t *apdu, size_t size, const char *eol, size_t *line)
{
	for (size_t i = 0; i < size; i++) {
		bool breaks = i + 1 == size || random_below(8) == 0;

		end += sprintf(end, "%02x%s", apdu[i], random_below(2) ? " " : "");
		if (breaks)
			end += sprintf(end, "%s%s%s", i + 1 < size ? "\\" : "",
			               random_below(4) ? "" : " # 00 exit", eol);
		*line += breaks;
	}
	return end;
}

static void random_scripts_come_back_as_written(void **state)
{
	for (int round = 0; round < 500; round++) {
		const char *eol = (const char *[]){ "\n", "\r\n", "\r" }[random_below(3)];
		AUTO_STRING expected = NULL;
		char text[8192], *end = text;
		size_t line = 1;

		for (unsigned count = 1 + random_below(8); count > 0; count--) {
			size_t size = 6 + random_below(30);
			uint8_t *apdu = random_bytes(size);
			AUTO_STRING hex = NULL;
			AUTO_STRING item = NULL;

			apdu[4] = size - 5;
			hex = hex_format(apdu, size, "");
			item = string_format("%zu:%s", line, hex);
			string_join(&expected, " ", item);
			end = write_apdu(end, apdu, size, eol, &line);
			free(apdu);
		}
		assert_reads(text, end - text, expected);
	}
}

static void noise_gives_sound_apdus_or_a_reason(void **state)
{
	unsigned accepted = 0;

	for (int round = 0; round < 20000; round++) {
		size_t size = random_below(24);
		char *text = round % 4 ? random_text(size, "00000000000000001F \\\n#/h")
		                       : (char *)random_bytes(size);
		struct script_error error = { 0 };
		struct script script = { 0 };

		accepted += script_parse(&script, text, size, false, &error);
		assert_true((script.count > 0) != (*error.problem != '\0'));
		for (size_t i = 0; i < script.count; i++)
			assert_true(apdu_check(script.steps[i].apdu, script.steps[i].size,
			                       error.problem));
		script_done(&script);
		free(text);
	}
	assert_true(accepted > 100);
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test(the_format_of_scriptor_is_read),
		cmocka_unit_test(a_comment_is_never_a_command),
		cmocka_unit_test(encodings_and_line_ends_change_nothing),
		cmocka_unit_test(a_bad_line_is_named),
		cmocka_unit_test(random_scripts_come_back_as_written),
		cmocka_unit_test(noise_gives_sound_apdus_or_a_reason),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
