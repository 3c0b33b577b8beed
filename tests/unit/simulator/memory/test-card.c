/* What all memory cards share: command checks, options, files, and surviving any input. */
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "bench.h"

static void reader_checks_commands(void **state)
{
	static const uint8_t select_sle4404[] = { 0xFF, 0xA4, 0x00, 0x00, 0x01, 0x08 };
	struct memory_reply reply;

	insert("sle4442", 0, NULL);
	expect("FF B0 00 00 01", "69 85");
	expect("00 A4 04 00 00", "mute");
	memory_card_apdu(card, 0x007F, select_sle4404, sizeof(select_sle4404), &reply);
	assert_int_equal(reply.status, 0x6A81);
	reinsert(6);
	assert_int_equal(memory_card_selected_type(card), 6);
	expect("FF B0 01 00 01", "6B 00");
	expect("FF B0 00 00 00", "67 00");
	expect("FF D0 00 00 02 01", "67 00");
	expect("FF D0 00 00 02", "67 00");
	expect("FF 84 00 00 00", "6D 00");
}

static void chip_ignores_a_foreign_type(void **state)
{
	insert("sle4432", 5, NULL);
	expect("FF B0 00 00 02", "FF FF 90 00");
	expect_ok("FF D0 00 00 01 00");
	reinsert(1);
	expect("FF B0 00 00 02", "mute");
	assert_string_equal(power_on(), "A2 13 10 91");
}

static void assert_mentions(const struct memory_error *error, const char *words)
{
	if (!strstr(error->text, words))
		fail_msg("\"%s\" lacks \"%s\"", error->text, words);
}

static void bad_options_name_the_cause(void **state)
{
	static const char *const cases[][3] = {
		{ "sle9999", NULL, "no known memory chip" },
		{ "sle4442", "code", "KEY=VALUE" },
		{ "sle4442", "code=1234", "expected 3 bytes of hex, not 2" },
		{ "sle4442", "code=12345", "byte 3 is not two hex digits" },
		{ "sle4442", "tries=4", "from 0 to 3" },
		{ "sle4442", "tries=-1", "from 0 to 3" },
		{ "sle4442", "protect=0-32", "from 0 to 31" },
		{ "sle4442", "memory=255:0102", "do not fit" },
		{ "sle4432", "code=123456", "use memory, protect, header, protection" },
		{ "sle4406", "value=33353", "from 0 to 33352" },
		{ "sle4406", "code=123456", "mode=transport" },
		{ "at88sc102", "blown=\033per",
		  "'?per' is not one of manufacturer, counter, issuer" },
	};
	struct memory_error error;

	for (size_t i = 0; i < sizeof(cases) / sizeof(cases[0]); i++) {
		assert_null(memory_card_new(cases[i][0], OPTIONS(cases[i][1]), &error));
		assert_mentions(&error, cases[i][2]);
	}
}

static uint32_t random_next(void)
{
	static uint32_t seed = 0x51075107;

	seed ^= seed << 13;
	seed ^= seed >> 17;
	seed ^= seed << 5;
	return seed;
}

/* Mostly well formed and mostly FF, which is the blank cards' code. */
static size_t random_apdu(uint8_t *bytes)
{
	static const uint8_t instructions[] = { 0x01, 0x05, 0x20, 0x20, 0x82, 0x84,
		                                0xB0, 0xB1, 0xB2, 0xB3, 0xC0, 0xD0,
		                                0xD0, 0xD1, 0xD2, 0xD3, 0xD4 };
	bool blank = random_next() % 2;

	for (size_t i = 0; i < 260; i++)
		bytes[i] = blank || i == 0 ? 0xFF : random_next();
	bytes[1] = instructions[random_next() % sizeof(instructions)];
	bytes[2] = random_next() % 4 ? 0 : random_next();
	bytes[3] = random_next() % 2 ? 0 : random_next();
	bytes[4] = random_next() % 8 ? random_next() % 9 : random_next();
	return bytes[1] >> 4 == 0xB || random_next() % 8 == 0 ? 5 : 5 + bytes[4];
}

static void send_random_commands(uint8_t type, unsigned count)
{
	reinsert(type);
	while (count--) {
		uint8_t bytes[260];
		size_t length = random_apdu(bytes);
		struct memory_reply reply;
		enum memory_outcome outcome;

		memory_card_arm_tear(card, random_next() % 16 ? 0 : random_next() % 8);
		if (random_next() % 4)
			outcome = memory_card_apdu(card, ALL_TYPES, bytes, length, &reply);
		else
			outcome = memory_card_acr30_command(card, random_next() % 7,
			                                    0x90 + random_next() % 7, bytes + 2,
			                                    random_next() % 10, &reply);
		if (outcome == MEMORY_TORN) {
			assert_false(described("powered"));
			reinsert(type);
		}
	}
}

static void counter_never_gains_value(void **state)
{
	for (int round = 0; round < 50; round++) {
		long long limit = 33352;

		insert("sle4406", 7, OPTIONS("value=33352"));
		for (int i = 0; i < 30; i++) {
			char command[32];

			snprintf(command, sizeof(command), "FF D0 00 %02X 02 %02X %02X",
			         8 + random_next() % 5, random_next() % 4,
			         ~(1U << random_next() % 8) & 0xFF);
			memory_card_arm_tear(card, random_next() % 8);
			apdu(command);
			reinsert(7);
			assert_in_range(described("value"), 0, limit);
			limit = described("value");
		}
	}
}

static void make_file(char *path, const char *text)
{
	int fd = mkstemp(path);

	assert_int_equal(write(fd, text, strlen(text)), strlen(text));
	close(fd);
}

/* Everything that a card keeps without power, as one value. */
static json_t *lasting_state(void)
{
	static const char *const totals[] = { "commands", "steps", "write_cycles", "busy_us" };
	size_t size = memory_card_size(card);
	uint8_t *bytes = malloc(size);
	json_t *object;

	memory_card_remove(card);
	object = memory_card_describe(card);
	for (size_t i = 0; i < sizeof(totals) / sizeof(totals[0]); i++)
		json_object_del(object, totals[i]);
	assert_true(memory_card_peek(card, 0, bytes, size));
	json_object_set_new(object, "memory", json_stringn_nocheck((char *)bytes, size));
	free(bytes);
	return object;
}

static void every_part_survives_noise_and_saves(void **state)
{
	char path[] = "/tmp/slotsim-card-XXXXXX";
	struct memory_error error;
	const char *part;
	size_t count = 0;

	make_file(path, "");
	while ((part = memory_card_part_name(count++))) {
		json_t *saved, *loaded;

		insert(part, 0, NULL);
		for (uint8_t type = 1; type <= 9; type++)
			send_random_commands(type, 200);
		saved = lasting_state();
		assert_true(memory_card_save(card, path, &error));
		insert(part, 0, NULL);
		assert_true(memory_card_load(card, path, &error));
		loaded = lasting_state();
		assert_true(json_equal(saved, loaded));
		json_decref(saved);
		json_decref(loaded);
	}
	unlink(path);
	assert_int_equal(count - 1, 37);
}

static bool load_text(const char *text, struct memory_error *error)
{
	char path[] = "/tmp/slotsim-card-XXXXXX";
	bool loaded;

	make_file(path, text);
	loaded = memory_card_load(card, path, error);
	unlink(path);
	return loaded;
}

#define HEADING "{\"format\": \"slotsim-memory-card\", "
#define SLE4406 HEADING "\"version\": 1, \"part\": \"sle4406\""

static void raw_images_and_version_1_load(void **state)
{
	struct memory_error error;

	insert("sle4406", 7, NULL);
	assert_true(load_text("{123456789abcdef", &error));
	assert_string_equal(cells(0, 2), "7B 31");
	assert_true(load_text("\xEF\xBB\xBF" SLE4406
	                      ",\r\n\"memory\": \"0102030405060708 00000080c0 FFFFFF\"}\r\n",
	                      &error));
	assert_int_equal(described("value"), 10);
}

static void bad_files_change_nothing(void **state)
{
	static const char *const cases[][2] = {
		{ "", "it has 0 bytes; give a raw image of the sle4406's 16 bytes" },
		{ HEADING, "line 1 is not valid JSON" },
		{ HEADING "\"version\": 2}", "reads version 1, not 2" },
		{ HEADING "\"version\": 1, \"part\": \"gpm103\"}", "holds the part 'gpm103'" },
		{ SLE4406 "}", "\"memory\" must be a string of 16 bytes" },
		{ SLE4406 ", \"memory\": \"0000\"}", "expected 16 bytes of hex, not 2" },
	};
	struct memory_error error;

	insert("sle4406", 7, NULL);
	for (size_t i = 0; i < sizeof(cases) / sizeof(cases[0]); i++) {
		assert_false(load_text(cases[i][0], &error));
		assert_mentions(&error, cases[i][1]);
		assert_string_equal(cells(0, 2), "19 2B");
	}
	assert_false(memory_card_load(card, ".", &error));
	assert_mentions(&error, "not a regular file");
	assert_false(memory_card_save(card, "no-such-folder/card", &error));
	assert_mentions(&error, "No such file");
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		BENCH_TEST(reader_checks_commands),
		BENCH_TEST(chip_ignores_a_foreign_type),
		BENCH_TEST(bad_options_name_the_cause),
		BENCH_TEST(counter_never_gains_value),
		BENCH_TEST(every_part_survives_noise_and_saves),
		BENCH_TEST(raw_images_and_version_1_load),
		BENCH_TEST(bad_files_change_nothing),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
