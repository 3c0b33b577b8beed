/* What keeps a memory card from being destroyed, and what a failure tells. */
#include "rig.h"

#include <string.h>

static void the_table_is_consistent(void **state)
{
	for (size_t i = 0; i < chip_count; i++) {
		const struct chip *chip = &chips[i];
		uint32_t end = 0;

		for (const struct chip_zone *zone = chip->zones; zone->name; zone++) {
			assert_true(zone - chip->zones < CHIP_ZONES_MAX);
			assert_int_equal(zone->offset, end);
			assert_true(!zone->keyed || zone[1].kind == ZONE_CODE);
			end += zone->size;
		}
		assert_true(end >= chip->size);
		for (const struct chip_code *code = chip->codes; code->name; code++) {
			assert_true(code - chip->codes < CHIP_CODES_MAX);
			assert_true(chip->size <= CHIP_SECURED_SIZE_MAX);
		}
		rig_insert(ACR38X, chip->name, "");
		assert_int_equal(memory_card_size(rig.simulated), chip->size);
		assert_works(.action = MEMORY_INSPECT);
		assert_int_equal(rig.commits, 0);
	}
	assert_null(memory_card_part_name(chip_count));
}

static void bad_requests_send_nothing(void **state)
{
	rig_insert(ACR38X, "sle4442", "");
	assert_refused_unsent(ERROR_INVALID, WITH_CODE("", "000000"), WRITE(0xFF, "0102"));
	assert_refused_unsent(ERROR_INVALID, WRITE(UINT32_MAX, "0102"));
	assert_refused_unsent(ERROR_INVALID, WRITE(0x20, ""));
	assert_refused_unsent(ERROR_INVALID, READ(1, UINT32_MAX));
	assert_refused_unsent(ERROR_INVALID, READ(256, 0));
	assert_refused_unsent(ERROR_INVALID, WITH_CODE("", "FFFF"));
	assert_refused_unsent(ERROR_INVALID, WITH_CODE("pin", "FFFFFF"));
	assert_refused_unsent(ERROR_INVALID, .action = MEMORY_PRESENT);
	assert_refused_unsent(ERROR_INVALID, .action = MEMORY_PROTECT, .offset = 31, .size = 2,
	                      CONSENT);
	assert_refused_unsent(ERROR_NOT_SUPPORTED, .action = MEMORY_COUNT, .debit = 1);
	assert_refused_unsent(ERROR_NOT_SUPPORTED, WRITE(0x20, "00"), .carry = true);
	assert_refused_unsent(ERROR_NOT_SUPPORTED, .chip = chip_find("SLE4432"),
	                      WITH_CODE("", "FFFFFF"));

	rig_insert(ACR38X, "sle4406", "");
	assert_refused_unsent(ERROR_NOT_SUPPORTED, WRITE(0x0C, "00"), .backup = true, CONSENT);
	assert_refused_unsent(ERROR_INVALID, WRITE(0x0C, "00"), .carry = true, CONSENT);
	assert_refused_unsent(ERROR_INVALID, .action = MEMORY_COUNT, .weight_count = 5,
	                      .weights = (uint32_t[]){ 10000, 1000, 100, 10, 1 });
}

static void irreversible_steps_need_consent(void **state)
{
	rig_insert(ACR38X, "sle4428", "");
	assert_refused_unsent(ERROR_IRREVERSIBLE, WRITE(0x3FC, "0000"));
	assert_says("psc-tries");
	assert_refused_unsent(ERROR_IRREVERSIBLE, WRITE(0x3FF, "00"));
	assert_refused_unsent(ERROR_IRREVERSIBLE, .action = MEMORY_PROTECT, .size = 1);
	assert_refused_unsent(ERROR_IRREVERSIBLE, .action = MEMORY_CHANGE_CODE, .name = "",
	                      .data = hex("0102"));
	assert_works(WITH_CODE("", "FFFF"), WRITE(0, "9223109100"));
	assert_gives(ERROR_IRREVERSIBLE, WRITE(3, "0001"));
	assert_card_holds(3, "9100");
	assert_works(WRITE(3, "0001"), CONSENT);

	rig_insert(ACR38X, "sle4406", "value=1000");
	assert_refused_unsent(ERROR_IRREVERSIBLE, WRITE(0x09, "00"));
	assert_refused_unsent(ERROR_IRREVERSIBLE, WITH_CODE("", "FFFFFF"));
	assert_gives(ERROR_NOT_SUPPORTED, WITH_CODE("", "FFFFFF"), CONSENT);
	assert_int_equal(rig.commits, 0);

	rig_insert(ACR38X, "at88sc102", "");
	assert_refused_unsent(ERROR_IRREVERSIBLE, .action = MEMORY_BLOW_FUSE, .name = "issuer");
	assert_refused_unsent(ERROR_IRREVERSIBLE, .action = MEMORY_ERASE, .offset = 0xB4);
	assert_says("nearly the whole card");
	assert_gives(ERROR_IRREVERSIBLE, WITH_CODE("", "0F0F"), WRITE(0x16, "FE"));
	assert_works(WRITE(0x16, "03"));

	rig_insert(ACR38X, "sle4404", "");
	assert_refused_unsent(ERROR_IRREVERSIBLE, .action = MEMORY_ERASE, .offset = 0x0E,
	                      .data = hex("FFFFFFFF"));
}

static void a_failed_write_names_address_and_cause(void **state)
{
	rig_insert(ACR38X, "sle4442", "protect=0x11");
	assert_gives(ERROR_NOT_WRITTEN, WRITE(0x40, "FF01"));
	assert_stopped_at(0x41, CAUSE_NO_CODE, 1);
	assert_int_equal(rig.failure.outcome, OUTCOME_KNOWN);
	assert_says("address 0x41: the code that opens it was not presented; 1 of 2 bytes written");
	assert_gives(ERROR_NOT_WRITTEN, WITH_CODE("", "FFFFFF"), WRITE(0x10, "0102"));
	assert_stopped_at(0x11, CAUSE_PROTECTED, 0);
	assert_card_holds(0x10, "FFFF");
	assert_works(WRITE(0x10, "01FF02"));
	assert_gives(ERROR_NOT_WRITTEN, .action = MEMORY_PROTECT, .offset = 0x12, .size = 1,
	             .data = hex("03"), CONSENT);
	assert_stopped_at(0x12, CAUSE_MISMATCH, 0);

	rig_insert(ACR38X, "at88sc102", "memory=0x21:0F");
	assert_gives(ERROR_NOT_WRITTEN, WRITE(0x20, "FF"));
	assert_stopped_at(0x20, CAUSE_NO_CODE, 0);
	assert_gives(ERROR_NOT_WRITTEN, WITH_CODE("", "0F0F"), WRITE(0x20, "00F0"));
	assert_stopped_at(0x21, CAUSE_NEEDS_ERASE, 0);
	assert_card_holds(0x20, "FF0F");
}

static void access_rules_are_understood(void **state)
{
	/* Both passwords of set 0, read-only, program-only. */
	rig_insert(ACR38X, "at88sc1608", "access=0:23FDFE write0=010203 memory=0x200:0F blown=per");
	assert_works(READ(0xFF, 2));
	assert_int_equal(rig.result->hidden_bitmap[0], 0x01);
	assert_gives(ERROR_NOT_WRITTEN, WRITE(0, "00"));
	assert_stopped_at(0, CAUSE_NO_CODE, 0);
	assert_works(WITH_CODE("write0", "010203"), WRITE(0, "00"));
	assert_card_holds(0, "00");
	assert_gives(ERROR_NOT_WRITTEN, WRITE(0x100, "00"));
	assert_stopped_at(0x100, CAUSE_PROTECTED, 0);
	assert_gives(ERROR_NOT_WRITTEN, WRITE(0x200, "F0"));
	assert_stopped_at(0x200, CAUSE_NEEDS_ERASE, 0);
	assert_works(.action = MEMORY_INSPECT);
	assert_string_equal(rig.result->rules[0],
	                    "user0: reading needs read0; writing needs write0");

	/* Write locks: one byte a write. */
	rig_insert(ACR38X, "at88sc153", "access=0:FB");
	assert_works(WRITE(1, "010203"));
	assert_int_equal(rig.commits, 3);
}

static void the_last_try_is_kept(void **state)
{
	static const struct {
		uint16_t reader;
		const char *part, *options, *wrong, *right;
	} cases[] = {
		{ ACR38X, "at88sc153", "", "000000", "FFFFFF" },
		{ ACR38X, "at88sc1608", "", "000000", "FFFFFF" },
		{ ACR38X, "sle4428", "", "0000", "FFFF" },
		{ ACR30U, "sle4428", "", "0000", "FFFF" },
		{ ACR38X, "sle4442", "", "000000", "FFFFFF" },
		{ ACR30U, "sle4442", "", "000000", "FFFFFF" },
		{ ACR38X, "sle4406", "mode=transport", "000000", "FFFFFF" },
		{ ACR38X, "sle4404", "", "0000", "FFFF" },
		{ ACR38X, "at88sc101", "", "0000", "0F0F" },
	};

	for (size_t i = 0; i < ARRAY_SIZE(cases); i++) {
		rig_insert(cases[i].reader, cases[i].part, cases[i].options);
		assert_works(WITH_CODE("", cases[i].right), CONSENT);
		for (int left = rig.result->tries[0] - 1; left > 0; left--) {
			assert_gives(ERROR_WRONG_CODE, WITH_CODE("", cases[i].wrong), CONSENT);
			assert_int_equal(rig.result->tries[0], left);
			assert_true(rig.card.power.lock_after_turn);
			rig_power_cycle();
		}
		assert_gives(ERROR_LAST_TRY, WITH_CODE("", cases[i].right), CONSENT);
		assert_int_equal(rig.commits, 0);
		assert_gives(ERROR_CARD_LOCKED, WITH_CODE("", cases[i].wrong), CONSENT,
		             .allow_last_try = true);
		assert_gives(ERROR_CARD_LOCKED, WITH_CODE("", cases[i].right), CONSENT,
		             .allow_last_try = true);
		assert_int_equal(rig.commits, 0);
	}
}

static void a_frozen_code_is_reported(void **state)
{
	rig_insert(ACR38X, "sle4428", "protect=0x3FE-0x3FF");
	assert_gives(ERROR_NOT_WRITTEN, .action = MEMORY_CHANGE_CODE, .name = "",
	             .data = hex("0102"), CONSENT);
	assert_int_equal(rig.commits, 0);
	assert_gives(ERROR_NOT_WRITTEN, WITH_CODE("", "FFFF"), .action = MEMORY_CHANGE_CODE,
	             .name = "", .data = hex("0102"), CONSENT);
	assert_card_holds(0x3FE, "FFFF");
}

static void dumps_hide_codes_and_never_lock(void **state)
{
	uint8_t dump[1024];

	rig_insert(ACR38X, "sle4428", "code=1234 memory=0x100:CAFE");
	assert_works(WITH_CODE("", "1234"), READ(0x3FD, 0), .reveal_codes = true);
	assert_data("FF1234");
	assert_works(READ(0, 0));
	assert_memory_equal(rig.result->data.data + 0x3FD, "\xFF\0\0", 3);
	assert_int_equal(rig.result->hidden_bitmap[127], 0xC0);
	memcpy(dump, rig.result->data.data, sizeof(dump));
	dump[0x3FD] = 0;

	rig_insert(ACR38X, "sle4428", "code=5678");
	assert_works(WITH_CODE("", "5678"), .action = MEMORY_WRITE, .data = { dump, 1024 });
	assert_int_equal(rig.result->skipped, 3);
	assert_works(.action = MEMORY_WRITE, .offset = 1000, .data = { dump + 1000, 24 }, CONSENT);
	assert_int_equal(rig.result->skipped, 3);
	assert_card_holds(0x100, "CAFE");
	assert_card_holds(0x3FD, "FF5678");

	rig_insert(ACR38X, "at88sc153", "code=112233 seed=0102030405060708");
	assert_works(WITH_CODE("", "112233"), READ(0xC0, 0));
	memcpy(dump, rig.result->data.data, 64);
	assert_null(memmem(dump, 64, "\x11\x22\x33", 3));
	assert_works(.action = MEMORY_WRITE, .offset = 0xC0, .data = { dump, 64 }, CONSENT);
	assert_int_equal(rig.commits, 0);
}

static void a_counter_that_is_not_issued_has_a_code_and_no_value(void **state)
{
	rig_insert(ACR38X, "sle4406", "mode=transport code=123456");
	assert_gives(ERROR_NOT_SUPPORTED, .action = MEMORY_COUNT);
	assert_gives(ERROR_NOT_SUPPORTED, .action = MEMORY_COUNT, .debit = 512);
	assert_int_equal(rig.commits, 0);
	assert_works(.action = MEMORY_INSPECT);
	assert_false(rig.result->has_value);
	assert_int_equal(rig.result->tries[0], 5);

	assert_works(WITH_CODE("", "123456"), READ(0x0A, 3), CONSENT);
	assert_data("FFFFFF");
	assert_int_equal(rig.result->hidden_bitmap[0], 0x07);
	assert_works(READ(0x0A, 3), .reveal_codes = true);
	assert_data("123456");
}

static void the_wrong_chip_is_refused(void **state)
{
	static const char *const pairs[][2] = {
		{ "sle4442", "sle4428" },      { "sle4428", "sle4442" }, { "sle4442", "at24c02" },
		{ "at24c02", "sle4442" },      { "sle4442", "sle4406" }, { "sle4406", "at24c64" },
		{ "at88sc153", "at88sc1608" },
	};

	for (size_t i = 0; i < ARRAY_SIZE(pairs); i++) {
		rig_insert(ACR38X, pairs[i][0], "");
		assert_refused_unsent(ERROR_WRONG_CHIP, .chip = chip_find(pairs[i][1]), READ(0, 1));
	}
	/* The ATR is no help here, and the silence would read as a full counter. */
	rig_insert(ACR38X, "at88sc102", "");
	assert_gives(ERROR_WRONG_CHIP, .chip = chip_find("sle4406"), .action = MEMORY_COUNT);
	rig_insert(ACR38X, "sle4432", "");
	assert_gives(ERROR_WRONG_CHIP, .chip = chip_find("sle4442"), WITH_CODE("", "FFFFFF"));
	assert_int_equal(rig.commits, 0);

	/* A damaged header can be mended. */
	rig_insert(ACR38X, "sle4432", "header=00000000");
	assert_works(WRITE(0, "A2131091"), CONSENT);
}

static void the_atr_can_be_ignored(void **state)
{
	rig_insert(ACR38X, "sle4428", "memory=0x20:CAFE");
	assert_null(atr_parse(&rig.card.atr, hex("3B00").data, 2));
	assert_refused_unsent(ERROR_WRONG_CHIP, READ(0x20, 4));
	assert_says("--ignore-atr");
	assert_works(READ(0x20, 4), .ignore_atr = true);
	assert_data("CAFEFFFF");
	/* With a blank header too, a wrong name or an open contact must not pass for data. */
	assert_gives(ERROR_CARD_MUTE, .chip = chip_find("sle4442"), READ(0x20, 4),
	             .ignore_atr = true);
	rig_set("contacts=open");
	assert_gives(ERROR_CARD_MUTE, READ(0x20, 4), .ignore_atr = true);
}

static void a_condition_guards_a_write(void **state)
{
	rig_insert(ACR38X, "at24c02", "memory=0x20:0102");
	assert_gives(ERROR_UNEXPECTED_DATA, WRITE(0x20, "0304"), .expected = hex("0103"));
	assert_stopped_at(0x21, CAUSE_MISMATCH, 0);
	assert_int_equal(rig.commits, 0);
	assert_refused_unsent(ERROR_INVALID, WRITE(0x20, "0304"), .expected = hex("01"));
	assert_works(WRITE(0x20, "0304"), .expected = hex("0102"));
	assert_gives(ERROR_UNEXPECTED_DATA, WRITE(0x20, "0304"), .expected = hex("0102"));
	assert_card_holds(0x20, "0304");

	rig_insert(ACR38X, "sle4406", "stages=00FF000000");
	assert_gives(ERROR_UNEXPECTED_DATA, WRITE(9, "FE"), .carry = true, .expected = hex("FE"),
	             CONSENT);
	assert_works(WRITE(9, "FE"), .carry = true, .expected = hex("FF"), CONSENT);

	/* The filler of a hidden zone meets no condition. */
	rig_insert(ACR38X, "at88sc1608", "access=0:A3 blown=per");
	assert_gives(ERROR_UNREADABLE, WRITE(0, "01"), .expected = hex("00"));
	assert_int_equal(rig.commits, 0);
}

static void send_raw(const char *apdu)
{
	struct memory_bytes bytes = hex(apdu);
	struct memory_reply reply;

	memory_card_apdu(rig.simulated, UINT16_MAX, bytes.data, bytes.size, &reply);
	memory_state_note_apdu(&rig.card.power.memory, bytes.data[1], bytes.data[5], true);
}

static void a_type_that_a_client_selected_is_kept(void **state)
{
	rig_insert(ACR38X, "sle4442", "");
	send_raw("FFA400000106");
	send_raw("FF20000003FFFFFF");
	assert_works(.action = MEMORY_INSPECT);
	assert_works(.chip = chip_find("sle4432"), READ(0, 0));
	assert_false(rig.card.power.lock_after_turn);
	send_raw("FFD0002001CA");
	assert_card_holds(0x20, "CA");

	/* Another type must be selected, and then the reset after the turn tells that client. */
	rig_insert(ACR38X, "at88sc102", "");
	send_raw("FFA400000109");
	assert_gives(ERROR_WRONG_CHIP, .chip = chip_find("sle4404"), .action = MEMORY_INSPECT);
	assert_true(rig.card.power.lock_after_turn);
}

static void forge_cryptogram(const struct reader_command *command, struct memory_reply *reply)
{
	if (strstr(rig.log, "FF82") && reply->length == 8 + 2)
		reply->bytes[7] ^= 1;
}

static void a_card_must_prove_the_seed(void **state)
{
	rig_insert(ACR38X, "at88sc1608", "");
	rig.tamper = forge_cryptogram;
	assert_gives(ERROR_WRONG_CHIP, WITH_CODE("seed", "FFFFFFFFFFFFFFFF"));
}

static void writes_and_reads_are_frugal(void **state)
{
	static uint8_t image[32768];
	const struct memory_bytes data = { image, sizeof(image) };

	rig_insert(ACR38X, "at24c256", "");
	assert_works(.action = MEMORY_WRITE, .data = data);
	assert_int_equal(memory_card_counters(rig.simulated).write_cycles, 512);
	assert_int_equal(rig.op->operation.progress_done, rig.op->operation.progress_total);
	image[12345] = 1;
	assert_works(.action = MEMORY_WRITE, .data = data);
	assert_int_equal(memory_card_counters(rig.simulated).write_cycles, 513);
	assert_works(READ(0, 0));
	assert_int_equal(rig.commands, (32768 + 254) / 255);
}

static void any_image_of_an_at24c256_takes_500_commands_at_most(void **state)
{
	static uint8_t image[32768], cells[32768];

	rig_seed(4);
	for (int kind = 0; kind < 4; kind++) {
		/* Noise, zeros, one byte in each page, and last an erasure of that. */
		for (size_t i = 0; i < sizeof(image); i++)
			image[i] = kind == 0                                 ? rig_random(256)
			           : kind == 1 || (kind == 2 && i % 64 == 9) ? 0
			                                                     : 0xFF;
		rig_insert(ACR38X, "at24c256", "");
		if (kind == 3)
			assert_true(memory_card_poke(rig.simulated, 0, cells, sizeof(cells)));
		assert_works(.action = MEMORY_WRITE, .data = { image, sizeof(image) });
		assert_in_range(rig.commands, 1, 500);
		assert_int_equal(memory_card_counters(rig.simulated).write_cycles, 512);
		assert_true(memory_card_peek(rig.simulated, 0, cells, sizeof(cells)));
		assert_memory_equal(cells, image, sizeof(image));
	}
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		RIG_TEST(the_table_is_consistent),
		RIG_TEST(bad_requests_send_nothing),
		RIG_TEST(irreversible_steps_need_consent),
		RIG_TEST(a_failed_write_names_address_and_cause),
		RIG_TEST(access_rules_are_understood),
		RIG_TEST(the_last_try_is_kept),
		RIG_TEST(a_frozen_code_is_reported),
		RIG_TEST(dumps_hide_codes_and_never_lock),
		RIG_TEST(a_counter_that_is_not_issued_has_a_code_and_no_value),
		RIG_TEST(the_wrong_chip_is_refused),
		RIG_TEST(the_atr_can_be_ignored),
		RIG_TEST(a_condition_guards_a_write),
		RIG_TEST(a_type_that_a_client_selected_is_kept),
		RIG_TEST(a_card_must_prove_the_seed),
		RIG_TEST(writes_and_reads_are_frugal),
		RIG_TEST(any_image_of_an_at24c256_takes_500_commands_at_most),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
