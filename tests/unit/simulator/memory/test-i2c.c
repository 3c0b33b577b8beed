/* The I2C EEPROM models: pages, aliasing and the wrong type. */
#include "bench.h"

static void blank_card_reads_and_writes(void **state)
{
	insert("AT24C16", 1, NULL);
	expect("FF B0 07 FE 02", "FF FF 90 00");
	expect_ok("FF D0 07 FE 02 11 22");
	expect_ok("FF D0 00 00 01 33");
	expect("FF B0 07 FE 03", "11 22 33 90 00");
	assert_string_equal(cells(0x7FE, 2), "11 22");
	assert_string_equal(power_on(), "49 32 43 2E");
}

static void write_wraps_within_the_page(void **state)
{
	insert("at24c02", 1, NULL);
	expect_ok("FF D0 00 06 04 01 02 03 04");
	assert_string_equal(cells(0, 10), "03 04 FF FF FF FF 01 02 FF FF");
}

static void large_reader_page_corrupts(void **state)
{
	insert("at24c02", 1, NULL);
	expect_ok("FF 01 00 00 01 04");
	expect_ok("FF D0 00 00 0A 00 01 02 03 04 05 06 07 08 09");
	assert_string_equal(cells(0, 10), "08 09 02 03 04 05 06 07 FF FF");

	insert("st14c02c", 1, OPTIONS("page=4"));
	expect_ok("FF D0 00 00 05 00 01 02 03 04");
	assert_string_equal(cells(0, 5), "04 01 02 03 FF");
}

static uint64_t cycles_to_write_64_bytes(void)
{
	uint8_t command[5 + 64] = { 0xFF, 0xD0, 0x00, 0x40, 64 };
	uint64_t before = memory_card_counters(card).write_cycles;
	struct memory_reply reply;

	memory_card_apdu(card, ALL_TYPES, command, sizeof(command), &reply);
	return memory_card_counters(card).write_cycles - before;
}

static void page_size_sets_the_cycles_until_removal(void **state)
{
	insert("at24c256", 2, NULL);
	expect_ok("FF 01 00 00 01 06");
	assert_int_equal(cycles_to_write_64_bytes(), 1);
	assert_int_equal(memory_card_counters(card).busy_us, 5000 + 64 * 23);
	reinsert(2);
	assert_int_equal(cycles_to_write_64_bytes(), 8);
	expect("FF 01 00 00 01 02", "6A 80");
	expect("FF 01 00 00 01 08", "6A 80");
}

static void seventeenth_address_bit_is_in_ins(void **state)
{
	insert("at24c1024", 2, NULL);
	expect_ok("FF D1 12 34 01 AB");
	assert_string_equal(cells(0x11234, 1), "AB");
	expect("FF B1 12 34 01", "AB 90 00");
	expect("FF B0 12 34 01", "FF 90 00");
}

static void small_chips_repeat(void **state)
{
	insert("at24c32", 2, OPTIONS("memory=5:AB"));
	expect("FF B0 10 05 01", "AB 90 00");
	insert("at24c01a", 1, OPTIONS("memory=5:AB"));
	expect("FF B0 01 85 01", "AB 90 00");
}

static void wrong_type_destroys_data(void **state)
{
	insert("at24c02", 2, NULL);
	apdu("FF B0 00 20 01");
	assert_string_equal(cells(0, 2), "20 FF");

	insert("at24c64", 1, NULL);
	expect_ok("FF D0 00 01 02 08 AB");
	assert_string_equal(cells(0x108, 1), "AB");
}

static void tear_leaves_old_erased_or_new(void **state)
{
	static const char *const left[] = { "11 22", "FF FF", "33 44" };

	for (unsigned step = 1; step <= 3; step++) {
		insert("at24c02", 1, OPTIONS("memory=0:1122"));
		memory_card_arm_tear(card, step);
		expect("FF B0 00 00 01", "11 90 00");
		expect("FF D0 00 00 02 33 44", "torn");
		expect("FF B0 00 00 01", "mute");
		assert_string_equal(cells(0, 2), left[step - 1]);
	}
	reinsert(1);
	memory_card_arm_tear(card, 4);
	expect_ok("FF D0 00 00 01 55");
	expect("FF D0 00 00 01 66", "torn");
}

static void acr30_writes_across_pages(void **state)
{
	insert("at24c04", 0, NULL);
	assert_string_equal(acr30(2, 0x91, "00 FF 01 02"), "90 00");
	assert_string_equal(acr30(2, 0x90, "00 FF 02"), "01 02 90 00");
	assert_string_equal(cells(0xFF, 2), "01 02");
	assert_string_equal(acr30(2, 0x92, "FF FF"), "67 01");
	assert_string_equal(acr30(0, 0x90, "00 00 01"), "60 01");
	memory_card_power_off(card);
	assert_string_equal(acr30(2, 0x90, "00 00 01"), "60 04");
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		BENCH_TEST(blank_card_reads_and_writes),
		BENCH_TEST(write_wraps_within_the_page),
		BENCH_TEST(large_reader_page_corrupts),
		BENCH_TEST(page_size_sets_the_cycles_until_removal),
		BENCH_TEST(seventeenth_address_bit_is_in_ins),
		BENCH_TEST(small_chips_repeat),
		BENCH_TEST(wrong_type_destroys_data),
		BENCH_TEST(tear_leaves_old_erased_or_new),
		BENCH_TEST(acr30_writes_across_pages),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
