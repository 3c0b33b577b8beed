/* The AT88SC153 and AT88SC1608 models: access registers, passwords, fuses and authentication. */
#include "bench.h"

static void zones_are_chosen_by_ins_or_p1(void **state)
{
	insert("at88sc153", 3, NULL);
	expect_ok("FF D2 00 06 03 01 02 03");
	expect("FF B2 00 00 08", "03 FF FF FF FF FF 01 02 90 00");
	assert_string_equal(cells(0x80, 1), "03");
	expect("FF B3 00 00 04", "2C AA 55 A1 90 00");

	insert("at88sc1608", 4, NULL);
	expect_ok("FF D0 07 F0 09 01 02 03 04 05 06 07 08 09");
	expect("FF B0 07 F8 01", "09 90 00");
	assert_string_equal(cells(0x7F0, 1), "01");
	assert_int_equal(memory_card_counters(card).write_cycles, 1);
	assert_string_equal(power_on(), "2C AA 55 A0");
}

static void one_password_is_active(void **state)
{
	insert("at88sc1608", 4, OPTIONS("access=0:2B", "write2=111111", "read2=222222"));
	expect("FF B0 00 00 01", "06 90 00");
	expect("FF 20 00 00 04 0A 22 22 22", "90 FF");
	expect_ok("FF D0 00 00 01 42");
	expect("FF B0 00 00 01", "FF 90 00");
	expect("FF 20 00 00 04 02 11 11 11", "90 FF");
	expect_ok("FF D0 00 00 01 42");
	expect("FF B0 00 00 01", "42 90 00");
	expect("FF B1 00 54 06", "FF 22 22 22 FF 06 90 00");
	expect("FF 20 00 00 04 03 00 00 00", "90 FE");
	expect("FF B0 00 00 01", "06 90 00");
}

static void at88sc153_has_four_tries_or_eight(void **state)
{
	insert("at88sc153", 3, NULL);
	expect("FF 20 00 02 03 00 00 00", "90 EE");
	expect("FF 20 00 02 03 00 00 00", "90 CC");
	expect("FF 20 00 02 03 00 00 00", "90 88");
	expect("FF 20 00 02 03 00 00 00", "90 00");
	expect("FF 20 00 02 03 FF FF FF", "90 00");
	expect("FF B3 00 34 01", "00 90 00");
	insert("at88sc153", 3, OPTIONS("dcr=EF"));
	expect("FF 20 00 01 03 00 00 00", "90 FE");
	assert_int_equal(described("tries"), 7);
}

static void access_bits_limit_writes(void **state)
{
	insert("at88sc153", 3, OPTIONS("access=FDFEFB", "memory=0x40:0F", "memory=0x80:FD"));
	expect_ok("FF D0 00 00 01 00");
	expect("FF B0 00 00 01", "FF 90 00");
	expect_ok("FF D1 00 00 01 3C");
	expect("FF B1 00 00 01", "0C 90 00");
	expect_ok("FF D2 00 00 01 FF");
	expect_ok("FF D2 00 01 01 11");
	expect_ok("FF D2 00 02 02 22 33");
	expect("FF B2 00 00 04", "FD FF 22 FF 90 00");
}

static void fuses_blow_in_order_and_lock(void **state)
{
	insert("at88sc1608", 4, OPTIONS("code=123456", "seed=0:AB"));
	expect_ok("FF D1 00 80 01 00");
	expect("FF B1 00 80 01", "06 90 00");
	expect("FF 20 00 00 04 07 12 34 56", "90 FF");
	expect_ok("FF D1 00 80 01 FF");
	expect("FF B1 00 80 01", "04 90 00");
	expect_ok("FF D1 00 0F 02 11 22");
	expect_ok("FF D1 00 10 01 7F");
	expect("FF B1 00 0F 02", "FF 7F 90 00");
	expect("FF B1 00 30 01", "AB 90 00");
	expect_ok("FF D1 00 80 01 00");
	expect_ok("FF D1 00 10 01 FF");
	expect("FF B1 00 10 01", "7F 90 00");
	expect("FF B1 00 30 01", "00 90 00");

	insert("at88sc153", 3, NULL);
	expect("FF 20 00 01 03 FF FF FF", "90 FF");
	expect_ok("FF D4 00 00 01 02");
	expect("FF B4 00 00 01", "06 90 00");
	expect_ok("FF D4 00 00 01 04");
	expect("FF B4 00 00 01", "04 90 00");
}

static void supervisor_opens_other_passwords(void **state)
{
	insert("at88sc153", 3, OPTIONS("blown=per", "write0=123456"));
	expect("FF 20 00 01 03 FF FF FF", "90 FF");
	expect("FF B3 00 31 01", "00 90 00");
	insert("at88sc153", 3, OPTIONS("blown=per", "write0=123456", "dcr=7F"));
	expect("FF 20 00 01 03 FF FF FF", "90 FF");
	expect("FF B3 00 31 01", "12 90 00");
}

static void published_vector_authenticates(void **state)
{
	insert("at88sc1608", 4, OPTIONS("seed=4f794a463ff81d81", "access=0:DF"));
	expect_ok("FF 84 00 00 08 12 34 56 78 12 34 56 78");
	expect_ok("FF 82 00 00 08 00 00 00 00 00 00 00 00");
	expect_ok("FF 82 00 00 08 88 C9 D4 46 6A 50 1A 87");
	expect("FF B1 00 20 01", "FE 90 00");
	expect("FF B0 00 00 01", "06 90 00");

	expect_ok("FF 84 00 00 08 12 34 56 78 12 34 56 78");
	expect_ok("FF 82 00 00 08 88 C9 D4 46 6A 50 1A 87");
	expect("FF B1 00 28 08", "DE C2 EE 1B 1C 92 76 E9 90 00");
	expect("FF B1 00 20 01", "FF 90 00");
	expect("FF B0 00 00 01", "FF 90 00");
	expect_ok("FF 84 00 00 08 12 34 56 78 12 34 56 78");
	assert_false(described("authenticated"));
}

static void run_second_vector(const char *part, uint8_t type, const char *option)
{
	insert(part, type, OPTIONS("seed=0123456789abcdef", "cryptogram=ff00112233445566", option));
	expect_ok("FF 84 00 00 08 A0 A1 A2 A3 A4 A5 A6 A7");
	expect_ok("FF 82 00 00 08 B0 89 B0 F6 4F 90 6D 71");
}

static void second_vector_authenticates(void **state)
{
	run_second_vector("at88sc1608", 4, NULL);
	expect("FF B1 00 28 08", "34 7C E3 33 DB 78 B1 81 90 00");
	run_second_vector("at88sc1608", 4, "configuration=0x20:00");
	assert_false(described("authenticated"));

	run_second_vector("at88sc153", 3, "access=0:EF");
	expect("FF B3 00 20 08", "FF 7C E3 33 DB 78 B1 81 90 00");
	expect_ok("FF D0 00 00 01 42");
	assert_string_not_equal(apdu("FF B3 00 20 02"), "FF 7C 90 00");
	expect("FF B3 00 20 02", "FF 7C 90 00");
	reinsert(3);
	expect_ok("FF D0 00 00 01 43");
	expect("FF B0 00 00 01", "42 90 00");
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		BENCH_TEST(zones_are_chosen_by_ins_or_p1),
		BENCH_TEST(one_password_is_active),
		BENCH_TEST(at88sc153_has_four_tries_or_eight),
		BENCH_TEST(access_bits_limit_writes),
		BENCH_TEST(fuses_blow_in_order_and_lock),
		BENCH_TEST(supervisor_opens_other_passwords),
		BENCH_TEST(published_vector_authenticates),
		BENCH_TEST(second_vector_authenticates),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
