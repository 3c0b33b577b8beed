/* The prepaid counter models: stages, carry, backup, transport mode and authentication. */
#include <stdio.h>

#include "bench.h"

static void value_option_sets_the_stages(void **state)
{
	insert("sle4406", 7, OPTIONS("value=5349"));
	expect("FF B0 00 08 09", "80 C0 E0 F0 F8 FF FF FF 19 90 00");
	assert_int_equal(described("value"), 4096 + 2 * 512 + 3 * 64 + 4 * 8 + 5);
	insert("gpm103", 7, OPTIONS("value=33352"));
	assert_string_equal(cells(8, 5), "FE FF FF FF FF");
}

static void value_never_rises(void **state)
{
	insert("sle4406", 7, OPTIONS("value=16"));
	expect_ok("FF D0 00 0C 02 00 FF");
	expect_ok("FF D0 00 0B 02 01 C0");
	expect_ok("FF D0 00 0B 02 03 C0");
	expect_ok("FF D0 00 00 02 00 00");
	assert_int_equal(memory_card_counters(card).steps, 0);

	expect_ok("FF D0 00 0B 02 01 80");
	assert_string_equal(cells(0x0B, 2), "80 FF");
	expect_ok("FF D0 00 0C 02 02 FC");
	assert_int_equal(described("value"), 14);
	expect("FF D0 00 0C 02 04 00", "6A 80");
}

static void tear_carry(const char *part, const char *command)
{
	insert(part, 7, OPTIONS("value=1024"));
	memory_card_arm_tear(card, 2);
	expect(command, "torn");
	assert_int_equal(described("value"), 512);
	reinsert(7);
}

static void only_backup_recovers_a_torn_carry(void **state)
{
	tear_carry("sle4406", "FF D0 00 09 02 03 80");
	expect_ok("FF D0 00 09 02 03 80");
	assert_int_equal(described("value"), 512);

	tear_carry("sle4436", "FF D0 00 09 02 01 80");
	expect_ok("FF D0 00 09 02 03 80");
	assert_int_equal(described("value"), 512);

	tear_carry("sle4436", "FF D0 00 09 02 03 80");
	expect("FF B0 00 24 01", "FD 90 00");
	expect_ok("FF D0 00 09 02 03 80");
	assert_int_equal(described("value"), 1024);
	expect_ok("FF D0 00 0A 02 00 00");
	expect_ok("FF D0 00 09 02 03 80");
	assert_int_equal(described("value"), 512);
}

static void transport_code_opens_personalization(void **state)
{
	insert("sle4406", 7, OPTIONS("mode=transport", "code=123456"));
	expect("FF B0 00 08 05", "FF F8 FF FF FF 90 00");
	expect_ok("FF 20 00 00 04 09 00 00 00");
	expect_ok("FF D0 00 07 02 00 00");
	assert_string_equal(cells(7, 3), "01 FF F0");
	expect_ok("FF 20 00 00 04 09 12 34 56");
	expect_ok("FF D0 00 07 02 00 00");
	assert_string_equal(cells(7, 3), "00 FF E0");
	expect_ok("FF D0 00 08 02 01 FE");
	assert_string_equal(cells(8, 2), "FE FF");
	assert_true(described("issued"));

	insert("sle4406", 7, OPTIONS("mode=transport", "tries=0"));
	expect_ok("FF 20 00 00 04 09 FF FF FF");
	assert_false(described("verified"));
}

static void code_on_an_issued_card_burns_512_units(void **state)
{
	insert("sle4436", 7, OPTIONS("value=600"));
	expect_ok("FF 20 00 00 04 09 FF FF FF");
	assert_int_equal(described("value"), 88);
}

static const char *certificate(const char *command)
{
	expect(command, "61 02");
	return apdu("FF C0 00 00 02");
}

static void certificate_depends_on_its_inputs(void **state)
{
	char first[16];

	insert("sle5536", 7, NULL);
	expect("FF C0 00 00 02", "69 85");
	snprintf(first, sizeof(first), "%s", certificate("FF 84 00 00 08 00 A0 01 02 03 04 05 06"));
	assert_string_equal(acr30(1, 0x96, "00 A0 01 02 03 04 05 06"), first);
	assert_string_not_equal(certificate("FF 84 00 00 08 80 A0 01 02 03 04 05 06"), first);
	assert_string_not_equal(certificate("FF 84 00 00 08 01 A0 01 02 03 04 05 06"), first);
	assert_string_not_equal(certificate("FF 84 00 00 08 00 A0 01 02 03 04 05 07"), first);
	expect_ok("FF D0 00 0C 02 00 00");
	assert_string_not_equal(certificate("FF 84 00 00 08 00 A0 01 02 03 04 05 06"), first);
}

static void acr30_drives_the_counter(void **state)
{
	insert("gpm103", 0, OPTIONS("value=8"));
	assert_string_equal(acr30(1, 0x91, "00 0B 01 00"), "90 00");
	assert_string_equal(acr30(1, 0x90, "00 0B 02"), "00 FF 90 00");
	assert_string_equal(acr30(1, 0x91, "00 0B 01"), "67 03");
	insert("gpm103", 0, OPTIONS("mode=transport"));
	assert_string_equal(acr30(1, 0x92, "09 FF FF FF"), "90 00");
	assert_true(described("verified"));
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		BENCH_TEST(value_option_sets_the_stages),
		BENCH_TEST(value_never_rises),
		BENCH_TEST(only_backup_recovers_a_torn_carry),
		BENCH_TEST(transport_code_opens_personalization),
		BENCH_TEST(code_on_an_issued_card_burns_512_units),
		BENCH_TEST(certificate_depends_on_its_inputs),
		BENCH_TEST(acr30_drives_the_counter),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
