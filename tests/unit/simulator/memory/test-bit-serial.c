/* The SLE4404 and AT88SC10x models: zones, erases, counters and fuses. */
#include <stdio.h>

#include "bench.h"

#define SECURITY_CODE "FF 20 08 0A 02 0F 0F"

static void sle4404_user_code_has_four_tries(void **state)
{
	insert("sle4404", 8, OPTIONS("code=1234"));
	expect_ok("FF 20 04 08 02 00 00");
	expect("FF B0 00 08 03", "FF FF FE 90 00");
	expect_ok("FF 20 04 08 02 12 34");
	expect("FF B0 00 0A 01", "FF 90 00");
	reinsert(8);
	expect_ok("FF D0 00 0A 01 F0");
	expect("FF 20 04 08 02 12 34", "63 00");
}

static void sle4404_scratch_pad_is_at_0c(void **state)
{
	insert("sle4404", 8, OPTIONS("memory=0x0C:1122"));
	expect_ok("FF D2 00 0C 00");
	expect_ok("FF 20 04 08 02 FF FF");
	expect_ok("FF D2 00 02 00");
	expect_ok("FF D0 00 0C 01 F0");
	assert_string_equal(cells(2, 2), "44 04");
	assert_string_equal(cells(0x0C, 2), "10 22");
	expect_ok("FF D2 00 0C 00");
	assert_string_equal(cells(0x0C, 2), "FF FF");
}

static void sle4404_memory_code_wipes_and_always_costs(void **state)
{
	insert("sle4404", 8, OPTIONS("memory_code=01020304", "memory=0x27:00"));
	expect_ok("FF 20 40 28 04 01 02 03 04");
	expect_ok("FF 20 04 08 02 FF FF");
	expect_ok("FF 20 40 28 04 00 00 00 00");
	expect("FF B0 00 27 06", "00 FF FF FF FF FC 90 00");
	expect_ok("FF 20 40 28 04 01 02 03 04");
	expect("FF B0 00 27 06", "FF FF FF FF FF F8 90 00");
	expect_ok("FF D0 00 2C 08 00 00 00 00 00 00 00 00");
	expect("FF 20 40 28 04 01 02 03 04", "63 00");
}

static void sle4404_mode_bits_guard_user_memory(void **state)
{
	insert("sle4404", 8, OPTIONS("memory=0x0E:FD42"));
	expect("FF B0 00 0F 01", "FF 90 00");
	expect_ok("FF 20 04 08 02 FF FF");
	expect_ok("FF D0 00 0E 02 00 00");
	expect("FF B0 00 0E 02", "FC 42 90 00");
}

static void at88sc102_is_dead_after_four_tries(void **state)
{
	insert("at88sc102", 9, NULL);
	for (int i = 0; i < 4; i++)
		expect_ok("FF 20 08 0A 02 00 00");
	expect("FF B0 00 0A 03", "FF FF F0 90 00");
	for (int i = 0; i < 4; i++)
		expect_ok(SECURITY_CODE);
	assert_false(described("verified"));
	expect(SECURITY_CODE, "63 00");
}

static void level_1_opens_all_but_fabrication(void **state)
{
	insert("at88sc102", 9, NULL);
	expect_ok(SECURITY_CODE);
	expect_ok("FF D0 00 00 04 00 00 11 22");
	expect("FF B0 00 00 04", "F0 F0 11 22 90 00");
	expect_ok("FF D2 00 03 00");
	expect("FF B0 00 02 0A", "FF FF FF FF FF FF FF FF 0F 0F 90 00");
	expect_ok("FF D0 00 B4 01 FE");
	assert_string_equal(cells(0x0A, 3), "00 00 00");
	assert_string_equal(cells(0xAF, 2), "00 FF");
	expect_ok("FF D2 00 B4 00");
	assert_string_equal(cells(0x0A, 3), "FF FF FF");
}

static void level_2_latches_the_zone_bits(void **state)
{
	insert("at88sc102", 9, OPTIONS("blown=issuer", "key1=010203040506"));
	expect_ok("FF D0 00 B0 01 42");
	expect_ok(SECURITY_CODE);
	expect("FF B0 00 56 01", "FF 90 00");
	expect_ok("FF D0 00 02 01 00");
	expect_ok("FF D0 00 16 02 FC 11");
	expect_ok("FF D2 00 16 00");
	reinsert(9);
	expect("FF B0 00 16 02", "FF FF 90 00");
	expect_ok(SECURITY_CODE);
	expect_ok("FF D0 00 17 01 00");
	expect("FF B0 00 16 02", "FC 11 90 00");
	expect("FF B0 00 02 01", "FF 90 00");
	expect("FF B0 00 B0 01", "42 90 00");
}

static void every_zone_erases_with_its_key(void **state)
{
	static const struct {
		const char *part, *key, *erase;
		unsigned last_byte;
	} zones[] = {
		{ "at88sc101", "key1=01020304", "FF 20 00 96 04 01 02 03 04", 0x95 },
		{ "at88sc102", "key1=010203040506", "FF 20 00 56 06 01 02 03 04 05 06", 0x55 },
		{ "at88sc102", "key2=01020304", "FF 20 00 9C 04 01 02 03 04", 0x9B },
		{ "at88sc1003", "key1=010203040506", "FF 20 00 36 06 01 02 03 04 05 06", 0x35 },
		{ "at88sc1003", "key2=01020304", "FF 20 00 5C 04 01 02 03 04", 0x5B },
		{ "at88sc1003", "key3=010203040506", "FF 20 00 C0 06 01 02 03 04 05 06", 0xBF },
	};

	for (size_t i = 0; i < sizeof(zones) / sizeof(zones[0]); i++) {
		char data[32];

		snprintf(data, sizeof(data), "memory=%u:00", zones[i].last_byte);
		insert(zones[i].part, 9,
		       OPTIONS("blown=counter", "blown=issuer", zones[i].key, data));
		expect_ok(zones[i].erase);
		assert_string_equal(cells(zones[i].last_byte, 2), "00 01");
		expect_ok(SECURITY_CODE);
		expect_ok(zones[i].erase);
		assert_string_equal(cells(zones[i].last_byte, 2), "FF 01");
	}
}

static void counted_zone_needs_a_counter_bit(void **state)
{
	insert("at88sc102", 9, OPTIONS("blown=issuer", "memory=0x60:00"));
	expect_ok(SECURITY_CODE);
	expect_ok("FF 20 00 9C 04 FF FF FF FF");
	expect_ok("FF 20 80 9C 04 00 00 00 00");
	assert_string_equal(cells(0x60, 1), "00");
	expect_ok("FF 20 80 9C 04 FF FF FF FF");
	assert_string_equal(cells(0x60, 1), "FF");
	assert_string_equal(cells(0xA0, 1), "FC");
}

static void fuses_blow_at_the_manuals_addresses(void **state)
{
	static const struct {
		const char *part, *command;
		size_t address;
		const char *after;
	} fuses[] = {
		{ "at88sc101", "FF 05 00 00 04 05 80 01 01", 176, "FE" },
		{ "at88sc101", "FF 05 00 00 04 05 C9 01 01", 185, "FD" },
		{ "at88sc101", "FF 05 00 00 04 05 E0 01 01", 188, "FE" },
		{ "at88sc102", "FF 05 00 00 04 05 B0 01 01", 182, "FE" },
		{ "at88sc102", "FF 05 00 00 04 05 F9 01 01", 191, "FD" },
		{ "at88sc102", "FF 05 00 00 04 06 10 01 01", 194, "FE" },
		{ "at88sc1003", "FF 05 00 00 04 03 F8 01 00", 127, "FE" },
		{ "at88sc1003", "FF 05 00 00 04 03 FC 01 00", 127, "EF" },
		{ "at88sc1003", "FF 05 00 00 04 03 E0 01 00", 124, "FE" },
		{ "at88sc1003", "FF 05 00 00 04 03 E0 01 01", 124, "FF" },
	};

	for (size_t i = 0; i < sizeof(fuses) / sizeof(fuses[0]); i++) {
		insert(fuses[i].part, 9, NULL);
		expect_ok(SECURITY_CODE);
		expect_ok(fuses[i].command);
		assert_string_equal(cells(fuses[i].address, 1), fuses[i].after);
	}
}

static void fuses_refuse_silently(void **state)
{
	insert("at88sc102", 9, NULL);
	expect_ok("FF 05 00 00 04 06 10 01 01");
	assert_int_equal(memory_card_counters(card).steps, 0);
	insert("at88sc102", 9, OPTIONS("blown=issuer"));
	expect_ok("FF 05 00 00 04 05 F9 01 01");
	assert_int_equal(memory_card_counters(card).steps, 0);
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		BENCH_TEST(sle4404_user_code_has_four_tries),
		BENCH_TEST(sle4404_scratch_pad_is_at_0c),
		BENCH_TEST(sle4404_memory_code_wipes_and_always_costs),
		BENCH_TEST(sle4404_mode_bits_guard_user_memory),
		BENCH_TEST(at88sc102_is_dead_after_four_tries),
		BENCH_TEST(level_1_opens_all_but_fabrication),
		BENCH_TEST(level_2_latches_the_zone_bits),
		BENCH_TEST(every_zone_erases_with_its_key),
		BENCH_TEST(counted_zone_needs_a_counter_bit),
		BENCH_TEST(fuses_blow_at_the_manuals_addresses),
		BENCH_TEST(fuses_refuse_silently),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
