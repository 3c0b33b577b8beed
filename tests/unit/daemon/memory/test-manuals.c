/* Every memory-card command, byte for byte as in the ACR38x manual (9.3) and the ACR30U's. */
#include "rig.h"

#define SEED "4F794A463FF81D81"
#define CHALLENGE "1234567812345678"
#define HOST_PROOF "88C9D4466A501A87"
#define FIXED_RANDOM .random = { 0x12, 0x34, 0x56, 0x78, 0x12, 0x34, 0x56, 0x78 }
#define ERASE(address, key) .action = MEMORY_ERASE, .offset = (address), .data = hex(key)
#define BLOW(fuse) .action = MEMORY_BLOW_FUSE, .name = (fuse), CONSENT
#define PROTECT(address, length)                                                                   \
	.action = MEMORY_PROTECT, .offset = (address), .size = (length), CONSENT
#define CHANGE(code, value)                                                                        \
	.action = MEMORY_CHANGE_CODE, .name = (code), .data = hex(value), CONSENT
#define AUTHENTICATE(challenge) .action = MEMORY_AUTHENTICATE, .data = hex(challenge)

static void small_i2c(void **state)
{
	rig_insert(ACR38X, "at24c16", "");
	assert_works(WRITE(0x70F, "CAFE"));
	assert_sent("FFA400000101 FF09000010 FFB0070F02 FF0100000104");
	assert_sent("FFD0070F01CA");
	assert_sent("FFB0070F01 FFD0071001FE FFB0071001");
	assert_works(READ(0x70F, 2));
	assert_string_equal(rig.log, "FFB0070F02 ");
	assert_data("CAFE");
}

static void large_i2c(void **state)
{
	rig_insert(ACR40T, "at24c1024", "");
	assert_works(WRITE(0xFFFF, "CAFE"));
	assert_sent("FFA400000102 FFB0FFFF01 FFB1000001 FF0100000107");
	assert_sent("FFD0FFFF01CA");
	assert_sent("FFD1000001FE");
	assert_card_holds(0xFFFF, "CAFE");
}

static void at88sc153(void **state)
{
	rig_insert(ACR38X, "at88sc153", "code=112233 read0=445566");
	assert_works(WRITE(0x3F, "CAFE"));
	assert_sent("FFA400000103");
	assert_sent("FFD0003F01CA FFB0003F01 FFD1000001FE FFB1000001");
	assert_works(WRITE(0x81, "01"));
	assert_sent("FFD200010101 FFB2000101");
	assert_works(WITH_CODE("read0", "445566"));
	assert_sent("FF20000203445566");
	assert_works(WITH_CODE("", "112233"), WRITE(0xCF, "5A"));
	assert_sent("FF20000103112233");
	assert_sent("FFD3000F015A FFB3000F01");
	assert_gives(ERROR_INVALID, BLOW("per"));
	assert_works(BLOW("cma"));
	assert_string_equal(rig.log, "FFB4000001 FFD400000104 FFB4000001 ");
	assert_true(rig.result->blown[1] && !rig.result->blown[2]);
}

static void at88sc1608(void **state)
{
	rig_insert(ACR38X, "at88sc1608", "code=112233 read2=445566");
	assert_works(WRITE(0x712, "CAFE"));
	assert_sent("FFA400000104");
	assert_sent("FFD0071202CAFE FFB0071202");
	assert_works(WITH_CODE("read2", "445566"));
	assert_sent("FF200000040A445566");
	assert_works(WITH_CODE("", "112233"), WRITE(0x838, "5A"));
	assert_sent("FF2000000407112233");
	assert_sent("FFD10038015A FFB1003801");
	assert_works(CHANGE("read2", "778899"));
	assert_sent("FFD1005503778899");
	assert_works(WITH_CODE("", "112233"), BLOW("cma"));
	assert_sent("FFB1008001 FFD100800104 FFB1008001");
	assert_works(BLOW("cma"));
	assert_int_equal(rig.commits, 0);
}

/* The values are a published vector of the cipher. */
static void mutual_authentication(void **state)
{
	static const char *const parts[] = { "at88sc153", "at88sc1608" };
	static const char options[] = "seed=" SEED " cryptogram=FFFFFFFFFFFFFFFF";

	rig_insert(ACR38X, "at88sc1608", options);
	assert_works(WITH_CODE("seed", SEED), FIXED_RANDOM);
	assert_sent("FF84000008" CHALLENGE " FF82000008" HOST_PROOF);
	rig_insert(ACR38X, "at88sc1608", options);
	assert_works(AUTHENTICATE(CHALLENGE));
	assert_int_equal(rig.commits, 1);
	assert_works(.action = MEMORY_AUTHENTICATE, .proof = hex(HOST_PROOF));
	assert_data("DEC2EE1B1C9276E9");

	for (size_t i = 0; i < ARRAY_SIZE(parts); i++) {
		rig_insert(ACR38X, parts[i], options);
		assert_works(WITH_CODE("seed", SEED), FIXED_RANDOM);
		assert_sent("FF84000008" CHALLENGE);
		assert_works(WITH_CODE("seed", SEED), FIXED_RANDOM);
		assert_gives(ERROR_WRONG_CODE, WITH_CODE("seed", "0000000000000000"));
		assert_gives(ERROR_WRONG_CODE, AUTHENTICATE(CHALLENGE), .proof = hex(HOST_PROOF));
		assert_sent("FF82000008" HOST_PROOF);
	}
}

static void sle4428(void **state)
{
	rig_insert(ACR38X, "sle4428", "code=1234");
	assert_works(READ(0x10, 8));
	assert_sent("FFA400000105");
	assert_sent("FFB2001001 FFB0001008");
	assert_works(WITH_CODE("", "1234"), WRITE(0x310, "CAFE"));
	assert_sent("FFB1000003 FF200000021234");
	assert_sent("FFD0031002CAFE");
	assert_works(PROTECT(0x310, 2));
	assert_sent("FFD1031002CAFE FFB2031001");
	assert_works(CHANGE("", "5678"));
	assert_sent("FFD003FE025678");
	assert_card_holds(0x3FD, "FF5678");
	assert_works(.action = MEMORY_INSPECT);
	assert_sent("FFB2000020 FFB2010020 FFB2020020 FFB2030020");
	assert_int_equal(rig.result->protected_bitmap[0x310 / 8], 0x03);
}

static void sle4442(void **state)
{
	rig_insert(ACR38X, "sle4442", "code=123456");
	assert_works(WITH_CODE("", "123456"), WRITE(0x10, "CAFE"));
	assert_string_equal(rig.log, "FFA400000106 FF09000010 FFB0000004 FFB1000004 "
	                             "FF20000003123456 FFB2000004 FFB0001002 FFD0001002CAFE "
	                             "FFB0001002 ");
	assert_works(PROTECT(0x10, 2));
	assert_sent("FFD1001002CAFE FFB2000004");
	assert_works(CHANGE("", "ABCDEF"));
	assert_sent("FFD2000103ABCDEF FFA400000106");
	assert_sent("FF20000003ABCDEF");
}

static void counter_write_modes(void **state)
{
	rig_insert(ACR38X, "sle4436", "stages=00FF0000FF");
	assert_works(WRITE(0x0C, "FE"), CONSENT);
	assert_sent("FFA400000107");
	assert_sent("FFD0000C0200FE FFB0000C01");
	assert_works(WRITE(0x09, "FE"), .carry = true, CONSENT);
	assert_sent("FFD000090201FE");
	assert_works(WRITE(0x0C, "FC"), .backup = true, CONSENT);
	assert_sent("FFD0000C0202FC");
	assert_works(WRITE(0x0A, "FE"), .carry = true, .backup = true, CONSENT);
	assert_sent("FFD0000A0203FE");
	assert_card_holds(0x08, "00FEFEFFFC");
}

static void counter_code_and_certificate(void **state)
{
	rig_insert(ACR38X, "sle4406", "mode=transport code=123456");
	assert_gives(ERROR_WRONG_CODE, WITH_CODE("", "FFFFFF"), CONSENT);
	assert_int_equal(rig.result->tries[0], 4);
	assert_works(WITH_CODE("", "123456"), CONSENT);
	assert_sent("FF2000000409123456");
	assert_int_equal(rig.result->tries[0], 3);
	assert_works(WRITE(0x08, "7F"), .carry = true, CONSENT);
	assert_card_holds(0x08, "7FFF123456");

	rig_insert(ACR38X, "sle5536", "");
	assert_works(AUTHENTICATE("010203040506"));
	assert_sent("FF8400000800A0010203040506 FFC0000002");
	assert_int_equal(rig.result->data.size, 2);
	assert_works(AUTHENTICATE("010203040506"), .second_key = true, .chained = true,
	             .clocks = 0x80);
	assert_sent("FF840000088180010203040506");
}

static void sle4404(void **state)
{
	rig_insert(ACR38X, "sle4404", "code=1234 memory_code=0A0B0C0D");
	assert_works(WITH_CODE("", "1234"), WRITE(0x0C, "CAFE"));
	assert_sent("FFA400000108");
	assert_sent("FF200408021234 FFB0000A01");
	assert_sent("FFD0000C02CAFE FFB0000C02");
	assert_works(ERASE(0x0C, ""));
	assert_sent("FFD2000C00");
	assert_works(WRITE(0x20, "00"));
	assert_gives(ERROR_WRONG_CODE, ERASE(0x20, "00000000"), CONSENT);
	assert_says("63 erasures left");
	assert_works(ERASE(0x20, "0A0B0C0D"), CONSENT);
	assert_sent("FF204028040A0B0C0D");
	assert_card_holds(0x20, "FF");
	assert_works(ERASE(0x20, "0A0B0C0D"), CONSENT);
	assert_int_equal(rig.commits, 0);
}

static void at88sc10x(void **state)
{
	rig_insert(ACR38X, "at88sc102", "");
	assert_works(WITH_CODE("", "0F0F"), WRITE(0x10, "CAFE"));
	assert_sent("FFA400000109");
	assert_sent("FF20080A020F0F FFB0000C01");
	assert_sent("FFD0001002CAFE FFB0001002");
	assert_works(ERASE(0x11, ""));
	assert_sent("FFD2001000");
	assert_card_holds(0x10, "FFFF");
	assert_works(BLOW("issuer"));
	assert_works(CHANGE("", "F1F2"));
	assert_sent("FFD2000A00 FFD0000A02F1F2");
	assert_card_holds(0x0A, "F1F2");
}

static void at88sc10x_zone_erasures(void **state)
{
	static const struct {
		const char *part, *options;
		uint32_t address;
		const char *key, *command;
	} cases[] = {
		{ "at88sc101", "blown=counter blown=issuer", 0x20, "FFFFFFFF", "FF20009604" },
		{ "at88sc102", "blown=issuer", 0x20, "FFFFFFFFFFFF", "FF20005606" },
		{ "at88sc102", "blown=counter blown=issuer", 0x60, "FFFFFFFF", "FF20009C04" },
		{ "at88sc1003", "blown=issuer", 0x20, "FFFFFFFFFFFF", "FF20003606" },
		{ "at88sc1003", "blown=counter blown=issuer", 0x40, "FFFFFFFF", "FF20005C04" },
		{ "at88sc1003", "blown=issuer", 0x90, "FFFFFFFFFFFF", "FF2000C006" },
		{ "at88sc101", "blown=issuer", 0x20, "FFFFFFFF", "FF20809604" },
		{ "at88sc102", "blown=issuer", 0x60, "FFFFFFFF", "FF20809C04" },
		{ "at88sc1003", "blown=issuer", 0x40, "FFFFFFFF", "FF20805C04" },
	};

	for (size_t i = 0; i < ARRAY_SIZE(cases); i++) {
		rig_insert(ACR38X, cases[i].part, cases[i].options);
		assert_works(WITH_CODE("", "0F0F"), WRITE(cases[i].address, "00"));
		assert_works(ERASE(cases[i].address, cases[i].key), CONSENT);
		rig_expect_text(rig.log, cases[i].command, __FILE__, __LINE__);
		assert_card_holds(cases[i].address, "FF");
	}
}

static void at88sc10x_fuses(void **state)
{
	static const char *const fuses[] = { "manufacturer", "counter", "issuer" };
	static const char *const cases[][4] = {
		{ "at88sc101", "FF0500000405800101", "FF0500000405C90101", "FF0500000405E00101" },
		{ "at88sc102", "FF0500000405B00101", "FF0500000405F90101", "FF0500000406100101" },
		{ "at88sc1003", "FF0500000403F80100", "FF0500000403FC0100", "FF0500000403E00100" },
	};

	for (size_t i = 0; i < ARRAY_SIZE(cases); i++) {
		rig_insert(ACR38X, cases[i][0], "");
		assert_gives(ERROR_NOT_WRITTEN, BLOW("issuer"));
		for (size_t fuse = 0; fuse < ARRAY_SIZE(fuses); fuse++) {
			assert_works(WITH_CODE("", "0F0F"), BLOW(fuses[fuse]));
			rig_expect_text(rig.log, cases[i][1 + fuse], __FILE__, __LINE__);
			assert_true(rig.result->blown[fuse]);
		}
	}
}

static void acr30u(void **state)
{
	rig_insert(ACR30U, "at24c16", "");
	assert_works(WRITE(0x71, "CAFE"));
	assert_string_equal(rig.log, "81: 02:02 80: 01: 90:007102 91:0071CAFE 90:007102 ");
	assert_works(WRITE(0x701, "CAFE"));
	assert_sent("91:0701CAFE");

	rig_insert(ACR30U, "sle4442", "code=123456");
	assert_works(WITH_CODE("", "123456"), PROTECT(0x00, 2));
	assert_sent("02:06");
	assert_sent("92:123456 90:000020 90:000002 94:0000A213");
	assert_works(CHANGE("", "ABCDEF"));
	assert_sent("93:ABCDEF");

	rig_insert(ACR30U, "sle4428", "code=1234");
	assert_works(WITH_CODE("", "1234"), PROTECT(0x301, 1));
	assert_sent("02:05");
	assert_sent("90:03FD01 90:000004 92:1234");
	assert_sent("94:0301FF");
	assert_works(READ(0x2FF, 0));
	assert_int_equal(rig.result->protected_bitmap[0], 0x04);

	rig_insert(ACR30U, "gpm103", "stages=0000000100");
	assert_works(.action = MEMORY_COUNT, .debit = 1);
	assert_sent("02:01");
	assert_sent("91:000B0100 90:000805");
	assert_sent("91:000C00FE");
	rig_insert(ACR30U, "sle4406", "mode=transport code=123456");
	assert_works(WITH_CODE("", "123456"), CONSENT);
	assert_sent("92:09123456");
	rig_insert(ACR30U, "sle4436", "");
	assert_works(AUTHENTICATE("010203040506"));
	assert_sent("96:00A0010203040506");
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		RIG_TEST(small_i2c),
		RIG_TEST(large_i2c),
		RIG_TEST(at88sc153),
		RIG_TEST(at88sc1608),
		RIG_TEST(mutual_authentication),
		RIG_TEST(sle4428),
		RIG_TEST(sle4442),
		RIG_TEST(counter_write_modes),
		RIG_TEST(counter_code_and_certificate),
		RIG_TEST(sle4404),
		RIG_TEST(at88sc10x),
		RIG_TEST(at88sc10x_zone_erasures),
		RIG_TEST(at88sc10x_fuses),
		RIG_TEST(acr30u),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
