/* The SLE44x2 and SLE44x8 models: codes, error counters and protection bits. */
#include "bench.h"

static void sle4442_ignores_writes_until_verified(void **state)
{
	insert("sle4442", 6, OPTIONS("code=123456"));
	expect("FF B0 00 00 08", "A2 13 10 91 FF FF 81 15 90 00");
	expect("FF B1 00 00 04", "07 00 00 00 90 00");
	expect_ok("FF D0 00 40 01 AB");
	expect_ok("FF D1 00 00 01 A2");
	expect_ok("FF D2 00 01 03 00 00 00");
	assert_int_equal(memory_card_counters(card).steps, 0);

	expect("FF 20 00 00 03 12 34 56", "90 07");
	expect("FF B1 00 00 04", "07 12 34 56 90 00");
	expect_ok("FF D0 00 40 01 AB");
	expect_ok("FF D2 00 01 03 AA BB CC");
	expect_ok("FF A4 00 00 01 06");
	expect_ok("FF D0 00 40 01 CD");
	expect("FF B0 00 40 01", "AB 90 00");
	expect("FF 20 00 00 03 AA BB CC", "90 07");
}

static void sle4442_locks_after_three_tries(void **state)
{
	insert("sle5542", 6, NULL);
	expect("FF 20 00 00 03 00 00 00", "90 03");
	expect("FF 20 00 00 03 00 00 00", "90 01");
	expect("FF 20 00 00 03 00 00 00", "90 00");
	expect("FF 20 00 00 03 FF FF FF", "90 00");
	assert_false(described("verified"));

	insert("sle4442", 6, OPTIONS("tries=1"));
	expect("FF B1 00 00 04", "01 00 00 00 90 00");
	expect("FF 20 00 00 03 FF FF FF", "90 07");
	expect("FF 20 00 00 03 00 00 00", "90 07");
}

static void tear_burns_a_try_of_the_right_code(void **state)
{
	static const int tries[] = { 3, 2, 3, 3 };

	for (unsigned step = 1; step <= 4; step++) {
		insert("sle4442", 6, NULL);
		memory_card_arm_tear(card, step);
		expect("FF 20 00 00 03 FF FF FF", "torn");
		assert_int_equal(described("tries"), tries[step - 1]);
		assert_false(described("verified"));
	}
}

static void tear_between_erase_and_write_leaves_ff(void **state)
{
	insert("sle4432", 6, OPTIONS("memory=0x40:0F0F"));
	memory_card_arm_tear(card, 2);
	expect("FF D0 00 40 02 F0 F0", "torn");
	assert_string_equal(cells(0x40, 2), "FF 0F");
}

static void protection_needs_the_stored_value(void **state)
{
	insert("sle4432", 6, NULL);
	expect_ok("FF D1 00 00 03 A2 00 10");
	expect("FF B2 00 00 04", "FA FF FF FF 90 00");
	expect_ok("FF D0 00 00 03 01 02 03");
	assert_string_equal(power_on(), "A2 02 10 91");
}

static void sle4428_keeps_its_code_in_memory(void **state)
{
	insert("sle4428", 5, OPTIONS("code=1234"));
	expect("FF B0 03 FC 04", "FF FF 00 00 90 00");
	expect("FF 20 00 00 02 00 00", "90 7F");
	expect("FF B1 00 00 03", "7F 00 00 90 00");
	expect("FF 20 00 00 02 12 34", "90 FF");
	expect("FF B0 03 FC 04", "FF FF 12 34 90 00");
	expect_ok("FF D0 03 FC 04 00 00 00 00");
	reinsert(5);
	expect("FF 20 00 00 02 00 00", "90 00");
	assert_false(described("verified"));
}

static void sle4418_protection_counts_from_the_address(void **state)
{
	insert("sle5518", 5, OPTIONS("protect=0x11-0x12", "protect=0x19"));
	expect("FF B2 00 10 01", "F9 90 00");
	expect_ok("FF D1 00 13 01 FF");
	expect("FF B2 00 11 02", "F8 FE 90 00");
	expect_ok("FF D0 00 10 02 AA BB");
	expect("FF B0 00 10 02", "AA FF 90 00");
	expect("FF B2 00 00 21", "67 00");
}

static void chips_without_a_code_misbehave(void **state)
{
	insert("sle4418", 5, OPTIONS("memory=0x3FD:42"));
	expect("FF 20 00 00 02 00 00", "90 FF");
	assert_string_equal(cells(0x3FD, 1), "FF");
	insert("sle4432", 6, NULL);
	expect("FF B1 00 00 04", "FF FF FF FF 90 00");
	expect("FF 20 00 00 03 FF FF FF", "90 FF");
}

static void acr30_drives_the_sle4442(void **state)
{
	insert("sle4442", 0, OPTIONS("code=123456", "protect=0x1F"));
	assert_string_equal(acr30(6, 0x90, "00 1E 04"), "FF FF FF FF FD 90 00");
	assert_string_equal(acr30(6, 0x90, "00 20 01"), "FF 90 00");
	assert_string_equal(acr30(6, 0x90, "00 FF 02"), "67 04");
	assert_string_equal(acr30(6, 0x92, "00 00 00"), "03 00 00 00 62 01");
	assert_string_equal(acr30(6, 0x92, "12 34 56"), "07 12 34 56 90 00");
	assert_string_equal(acr30(6, 0x93, "AA BB CC"), "90 00");
	assert_string_equal(acr30(6, 0x92, "AA BB CC"), "07 AA BB CC 90 00");
	assert_string_equal(acr30(6, 0x91, "00 08 42"), "90 00");
	assert_string_equal(acr30(6, 0x94, "00 08 42"), "90 00");
	assert_string_equal(acr30(6, 0x94, "00 20 FF"), "67 02");
	assert_string_equal(acr30(6, 0x90, "00 08 01"), "42 FE 90 00");
	memory_card_arm_tear(card, 1);
	assert_string_equal(acr30(6, 0x91, "00 40 42"), "torn");
}

static void acr30_drives_the_sle4428(void **state)
{
	insert("sle4428", 0, OPTIONS("tries=0", "protect=0x108"));
	assert_string_equal(acr30(5, 0x90, "01 00 09"), "FF FF FF FF FF FF FF FF FF FF FE 90 00");
	assert_string_equal(acr30(5, 0x90, "00 00 E0"), "67 04");
	assert_string_equal(acr30(5, 0x92, "FF FF"), "00 00 00 67 05");
	assert_string_equal(acr30(5, 0x93, "FF FF FF"), "67 01");
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		BENCH_TEST(sle4442_ignores_writes_until_verified),
		BENCH_TEST(sle4442_locks_after_three_tries),
		BENCH_TEST(tear_burns_a_try_of_the_right_code),
		BENCH_TEST(tear_between_erase_and_write_leaves_ff),
		BENCH_TEST(protection_needs_the_stored_value),
		BENCH_TEST(sle4428_keeps_its_code_in_memory),
		BENCH_TEST(sle4418_protection_counts_from_the_address),
		BENCH_TEST(chips_without_a_code_misbehave),
		BENCH_TEST(acr30_drives_the_sle4442),
		BENCH_TEST(acr30_drives_the_sle4428),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
