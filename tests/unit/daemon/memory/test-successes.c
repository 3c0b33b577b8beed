/* A read-back proves nothing where the chip hides, repeats or no longer drives its bytes. */
#include "rig.h"

#include <string.h>

#define DEBIT(amount) .action = MEMORY_COUNT, .debit = (amount)
#define IN_PAIRS .weights = (const uint32_t[]){ 512, 128, 32, 8, 1 }, .weight_count = 5

static uint8_t before[8192], after[8192];

static void snapshot(uint8_t *cells)
{
	assert_true(memory_card_peek(rig.simulated, 0, cells, rig.chip->size));
}

/* ---- An idle line ---- */

static void open_contacts_pass_for_nothing(void **state)
{
	static const uint16_t readers[] = { ACR38X, ACR30U };

	for (size_t i = 0; i < ARRAY_SIZE(readers); i++) {
		rig_insert(readers[i], "sle4442", "memory=0x20:000003E8");
		assert_works(WITH_CODE("", "FFFFFF"), READ(0x20, 4));
		rig_set("contacts=open");
		assert_gives(ERROR_CARD_MUTE, READ(0x20, 4));
		assert_true(rig.op->operation.needs_reset);
		assert_gives(ERROR_CARD_MUTE, WRITE(0x20, "FFFFFFFF"));
		assert_int_equal(rig.result->done, 0);
		assert_gives(ERROR_CARD_MUTE, .action = MEMORY_INSPECT);
		assert_gives(ERROR_CARD_MUTE, .action = MEMORY_READ_RECORD, .offset = 0x20,
		             .value.size = 4);

		/* The ATR is then an idle line too. */
		rig_power_cycle();
		assert_gives(ERROR_CARD_MUTE, READ(0x20, 4));
		assert_gives(ERROR_CARD_MUTE, WITH_CODE("", "000000"));
		assert_gives(ERROR_CARD_MUTE, WRITE(0x20, "FFFFFFFF"));
	}
	rig_insert(ACR38X, "sle5536", "");
	assert_works(DEBIT(0));
	rig_set("contacts=open");
	assert_gives(ERROR_CARD_MUTE, .action = MEMORY_AUTHENTICATE, .data = hex("010203040506"));
}

static void real_bytes_of_ff_are_believed(void **state)
{
	static uint8_t erased[256];

	rig_insert(ACR38X, "sle4432", "");
	assert_works(WRITE(0, "FFFFFFFF"), CONSENT);
	assert_works(READ(0, 4));
	rig_power_cycle();
	assert_works(READ(0xF0, 4));
	assert_data("FFFFFFFF");

	/* With its last byte erased, a chip has nothing to show, but it can still be mended. */
	memset(erased, 0xFF, sizeof(erased));
	assert_gives(ERROR_CARD_MUTE, .action = MEMORY_WRITE, .data = { erased, sizeof(erased) });
	assert_says("erased to its last byte");
	assert_works(WRITE(0, "A2131091"), CONSENT);
	assert_works(READ(0, 0));
}

enum deed {
	READS,
	WRITES,
	ERASES,
	PRESENTS_A_WRONG_CODE,
	DEED_COUNT
};

/* Returns false once the contacts open too late to matter. */
static bool lose_contact(uint16_t reader, const char *part, enum deed deed, const char *way,
                         unsigned byte)
{
	static const char old[] = "0F03E8FF00FF";
	struct memory_request request;
	enum error error;
	bool keyed;

	rig_insert(reader, part, "");
	rig_set("memory=0x20:%s", old);
	keyed = chip_card_type(rig.chip) >= 8;
	if (!memory_reader_supports(rig.traits.model, 0, rig.chip) || (deed == ERASES && !keyed) ||
	    (deed == PRESENTS_A_WRONG_CODE && !rig.chip->codes->name))
		return false;
	request = rig_opened();
	request.offset = deed == ERASES ? 0x0C + 4 * (chip_card_type(rig.chip) == 9) : 0x20;
	if (deed == READS) {
		request.action = MEMORY_READ;
		request.size = 6;
	} else if (deed == WRITES) {
		request.action = MEMORY_WRITE;
		request.data = hex(keyed ? "0E03E0FF00FF" : "FFFF01FFFFFF");
	} else if (deed == ERASES) {
		request.action = MEMORY_ERASE;
		rig_set("memory=%u:1234", request.offset);
	} else {
		request.codes[0].value.data = hex("123456").data;
	}
	rig_set("%s=%u", way, byte);
	error = rig_run(request);

	snapshot(after);
	if (deed == READS && !error)
		assert_data(old);
	if (deed == WRITES)
		assert_memory_equal(after + 0x20, request.data.data, error ? rig.result->done : 6);
	for (uint32_t i = rig.result->done + rig.result->uncertain; deed == WRITES && i < 6; i++)
		assert_int_equal(after[0x20 + i], hex(old).data[i]);
	if (deed == ERASES && !error)
		assert_card_holds(request.offset, "FFFF");
	/* If a bounce loses the whole code, the counter stays full, as after a right code. */
	if (deed == PRESENTS_A_WRONG_CODE && strcmp(way, "open_at") == 0)
		assert_int_not_equal(error, ERROR_NONE);
	return byte < 100;
}

static void contacts_may_open_at_any_byte(void **state)
{
	static const char *const parts[] = { "at24c02", "at24c64",  "at88sc153", "at88sc1608",
		                             "sle4418", "sle4428",  "sle4432",   "sle4442",
		                             "sle4404", "at88sc102" };

	for (size_t i = 0; i < ARRAY_SIZE(parts) * 2; i++) {
		for (enum deed deed = 0; deed < DEED_COUNT; deed++) {
			uint16_t reader = i % 2 ? ACR30U : ACR38X;

			for (unsigned byte = 1;
			     lose_contact(reader, parts[i / 2], deed, "open_at", byte); byte++)
				lose_contact(reader, parts[i / 2], deed, "bounce_at", byte);
		}
	}
}

static void a_counter_is_never_overstated(void **state)
{
	for (unsigned i = 2; i < 200; i++) {
		rig_insert(ACR38X, "sle4436", "value=64");
		rig_set("%s=%u", i % 2 ? "open_at" : "bounce_at", i / 2);
		if (RUN(DEBIT(1)) == ERROR_NONE)
			assert_card_holds(8, "000000FEFE");
		assert_true(!rig.result->has_value || rig.result->value_before == 64);
	}
	assert_int_equal(rig.failure.code, ERROR_NONE);
}

/* ---- Hidden bytes ---- */

static void filler_confirms_no_write(void **state)
{
	static const struct {
		const char *part, *options, *name, *code;
		uint32_t address;
		const char *filler;
	} cases[] = {
		{ "at88sc102", "blown=issuer", "", "0F0F", 0x0A, "FFFF" },
		{ "at88sc102", "key1=010203040506 blown=issuer", "", "0F0F", 0x57, "FF" },
		{ "sle4404", "code=1234", "", "1234", 0x08, "FFFF" },
		{ "sle4404", "memory_code=01020304", "", "FFFF", 0x28, "FFFFFFFF" },
		{ "at88sc153", "blown=per", "write0", "FFFFFF", 0xF9, "000000" },
		{ "at88sc1608", "", "write0", "FFFFFF", 0x830, "0606060606060606" },
		{ "sle4428", "", NULL, "", 0x3FE, "0000" },
		{ "sle4406", "mode=transport code=123456", NULL, "", 0x0A, "FFFFFF" },
	};

	for (size_t i = 0; i < ARRAY_SIZE(cases); i++) {
		size_t size = strlen(cases[i].filler) / 2;

		rig_insert(ACR38X, cases[i].part, cases[i].options);
		if (cases[i].name)
			assert_works(WITH_CODE(cases[i].name, cases[i].code));
		assert_works(READ(cases[i].address, size), .reveal_codes = true);
		assert_data(cases[i].filler);
		assert_int_equal(rig.result->hidden_bitmap[0], (1U << size) - 1);
		assert_gives(ERROR_NOT_WRITTEN, WRITE(cases[i].address, cases[i].filler), CONSENT);
		assert_int_equal(rig.commits, 0);
	}
	/* The refill of a carry would be such a byte too. */
	assert_gives(ERROR_NOT_WRITTEN, WRITE(9, "F0"), .carry = true, CONSENT);
	assert_int_equal(rig.commits, 0);

	/* A key that is blank, and not hidden, takes a write. */
	rig_insert(ACR38X, "at88sc102", "");
	assert_works(WITH_CODE("", "0F0F"), WRITE(0x9C, "FF0203FF"), CONSENT);
	assert_card_holds(0x9C, "FF0203FF");
}

static void a_closed_zone_does_not_pass_for_blank(void **state)
{
	rig_insert(ACR38X, "at88sc102", "memory=0x16:FD00 memory=0x90:00");
	assert_works(READ(0x17, 1));
	assert_int_equal(rig.result->hidden_bitmap[0], 1);
	assert_works(READ(0x60, 1));
	assert_int_equal(rig.result->hidden_size, 0);
	assert_works(WITH_CODE("", "0F0F"), READ(0x17, 1));
	assert_data("00");
	assert_int_equal(rig.result->hidden_size, 0);
}

/* ---- Addresses that repeat ---- */

static void a_write_beyond_a_smaller_chip_harms_nothing(void **state)
{
	static const char *const pairs[][2] = {
		{ "at24c02", "at24c04" }, { "at24c01", "at24c02" }, { "at24c01a", "at24c16" },
		{ "at24c04", "at24c16" }, { "at24c32", "at24c64" }, { "at24c64", "at24c1024" },
	};
	uint8_t data[40];

	rig_seed(5);
	for (unsigned round = 0; round < 600; round++) {
		const char *const *pair = pairs[round % ARRAY_SIZE(pairs)];
		const struct chip *named = chip_find(pair[1]);
		uint32_t size = 1 + rig_random(sizeof(data)), offset;

		rig_insert(chip_card_type(named) == 1 && rig_random(2) ? ACR30U : ACR38X, pair[0],
		           "");
		for (size_t i = 0; i < rig.chip->size; i++)
			before[i] = round % 5 ? rig_random(256) : 0xFF;
		assert_true(memory_card_poke(rig.simulated, 0, before, rig.chip->size));
		offset = rig.chip->size + rig_random(named->size - rig.chip->size - size + 1);
		for (size_t i = 0; i < size; i++)
			data[i] = before[(offset + i) % rig.chip->size] ^ (1 + rig_random(255));

		assert_gives(ERROR_NOT_WRITTEN, .chip = named, .action = MEMORY_WRITE,
		             .offset = offset, .data = { data, size });
		assert_says("the chip is smaller");
		assert_stopped_at(offset, CAUSE_MISMATCH, 0);
		assert_int_equal(rig.result->uncertain, 0);
		snapshot(after);
		assert_memory_equal(after, before, rig.chip->size);
	}
}

static void a_write_that_wraps_in_a_smaller_page_is_told_truthfully(void **state)
{
	static const char *const pairs[][2] = {
		{ "at24c02", "at24c04" },
		{ "at24c01", "at24c01a" },
		{ "at24c32", "at24c256" },
		{ "at24c64", "at24c512" },
	};
	unsigned failures = 0;
	uint8_t data[40];

	rig_seed(7);
	for (unsigned round = 0; round < 400; round++) {
		const char *const *pair = pairs[round % ARRAY_SIZE(pairs)];
		uint32_t size = 1 + rig_random(sizeof(data)), offset, sure;

		rig_insert(ACR38X, pair[0], "");
		for (size_t i = 0; i < rig.chip->size; i++)
			before[i] = rig_random(256);
		assert_true(memory_card_poke(rig.simulated, 0, before, rig.chip->size));
		offset = rig_random(rig.chip->size - size);
		for (size_t i = 0; i < size; i++)
			data[i] = rig_random(3) ? rig_random(256) : before[offset + i];

		failures += RUN(.chip = chip_find(pair[1]), .action = MEMORY_WRITE,
		                .offset = offset, .data = { data, size }) != ERROR_NONE;
		snapshot(after);
		sure = offset + rig.result->done;
		memcpy(before + offset, data, rig.result->done);
		memcpy(before + sure, after + sure, rig.result->uncertain);
		assert_memory_equal(after, before, rig.chip->size);
	}
	assert_in_range(failures, 100, 399);
}

static void an_image_of_a_larger_chip_never_succeeds(void **state)
{
	/* Either half may be blank already, and both may be alike. */
	static const uint8_t halves[][2] = { { 0, 1 }, { 0, 0xFF }, { 0xFF, 0 }, { 0, 0 } };

	for (size_t i = 0; i < ARRAY_SIZE(halves); i++) {
		memset(before, halves[i][0], 4096);
		memset(before + 4096, halves[i][1], 4096);
		rig_insert(ACR38X, "at24c32", "");
		assert_gives(ERROR_NOT_WRITTEN, .chip = chip_find("at24c64"),
		             .action = MEMORY_WRITE, .data = { before, 8192 });
		assert_stopped_at(4096, CAUSE_MISMATCH, 4096);
		snapshot(after);
		assert_memory_equal(after, before, 4096);
	}
}

static void a_small_counter_chip_is_not_taken_for_a_large_one(void **state)
{
	rig_insert(ACR38X, "sle4406", "value=100");
	assert_gives(ERROR_WRONG_CHIP, .chip = chip_find("sle4436"), WRITE(0x1A, "00"), CONSENT);
	assert_gives(ERROR_WRONG_CHIP, .chip = chip_find("sle4436"), READ(0, 0));
	assert_works(.chip = chip_find("sle4436"), DEBIT(0));
	assert_int_equal(rig.result->value_now, 100);
}

/* ---- Weights ---- */

static void weights_must_fit_the_counter(void **state)
{
	rig_insert(ACR38X, "sle4406", "stages=00CCEE88F0");
	assert_gives(ERROR_UNEXPECTED_DATA, DEBIT(0));
	assert_gives(ERROR_UNEXPECTED_DATA, DEBIT(1));
	assert_says("the weights 512,128,32,8,1 would fit");
	assert_false(rig.result->has_value);
	assert_int_equal(rig.commits, 0);
	assert_works(.action = MEMORY_INSPECT);
	assert_false(rig.result->has_value);
	assert_non_null(strstr(rig.result->rules[0], "512,128,32,8,1"));
	assert_works(DEBIT(33), IN_PAIRS);
	assert_int_equal(rig.result->value_now, 2 * 128 + 3 * 32 + 8 + 4 - 33);
	assert_card_holds(8, "00CCCC88E0");

	rig_insert(ACR38X, "sle4406", "value=100");
	assert_gives(ERROR_UNEXPECTED_DATA, DEBIT(1), IN_PAIRS);
	assert_says("the weights 4096,512,64,8,1 would fit");
	rig_insert(ACR38X, "sle4406", "stages=0000005A00");
	assert_gives(ERROR_UNEXPECTED_DATA, DEBIT(1));
	assert_says("no weights fit");

	/* Some issuers spend the highest bit first. */
	rig_insert(ACR38X, "sle4406", "stages=0000000F3F");
	assert_works(DEBIT(9));
	assert_works(DEBIT(0));
	assert_int_equal(rig.result->value_now, 4 * 8 + 6 - 9);
}

/* ---- Bytes that lock others ---- */

static void a_lock_needs_consent_and_is_set_last(void **state)
{
	rig_insert(ACR38X, "at88sc153", "access=0:FB");
	assert_gives(ERROR_IRREVERSIBLE, WRITE(8, "0011223344556677"));
	assert_says("byte 0x8 holds the lock bits of its page");
	assert_int_equal(rig.commits, 0);
	assert_works(WRITE(8, "FF11"));
	assert_works(WRITE(8, "0011223344556677"), CONSENT);
	assert_card_holds(8, "0011223344556677");
	assert_gives(ERROR_NOT_WRITTEN, WRITE(7, "01FF"), CONSENT);
	assert_gives(ERROR_NOT_WRITTEN, WRITE(7, "010001"), CONSENT);
	assert_stopped_at(9, CAUSE_PROTECTED, 0);

	/* An SLE4404 stops taking bits as soon as the first one of its zone is cleared. */
	rig_insert(ACR38X, "sle4404", "");
	assert_works(WITH_CODE("", "FFFF"), WRITE(0x0E, "00112233"), CONSENT);
	assert_card_holds(0x0E, "00112233");
}

static void a_torn_restore_is_truthful_and_can_be_finished(void **state)
{
	uint8_t image[192];
	const struct memory_request restore = { .action = MEMORY_WRITE,
		                                .data = { image, sizeof(image) },
		                                CONSENT };
	enum error error = ERROR_NO_CARD;

	rig_seed(6);
	for (size_t i = 0; i < sizeof(image); i++)
		image[i] = rig_random(255);
	for (unsigned i = 2; error || i % 2; i++) {
		uint32_t rest;

		rig_insert(ACR38X, "at88sc153", "access=FFFBFF");
		memory_card_arm_tear(rig.simulated, i % 2 ? i / 2 : 0);
		rig.stop_after = i % 2 ? 0 : i / 2;
		error = rig_run(restore);
		snapshot(after);
		assert_true(rig.result->done == 0 || memcmp(after, image, rig.result->done) == 0);
		for (rest = rig.result->done + rig.result->uncertain; rest < sizeof(image); rest++)
			assert_int_equal(after[rest], 0xFF);

		rig_power_cycle();
		memory_card_arm_tear(rig.simulated, rig.stop_after = 0);
		rig_expect(ERROR_NONE, rig_run(restore), __FILE__, __LINE__);
		snapshot(after);
		assert_memory_equal(after, image, sizeof(image));
	}
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		RIG_TEST(open_contacts_pass_for_nothing),
		RIG_TEST(real_bytes_of_ff_are_believed),
		RIG_TEST(contacts_may_open_at_any_byte),
		RIG_TEST(a_counter_is_never_overstated),
		RIG_TEST(filler_confirms_no_write),
		RIG_TEST(a_closed_zone_does_not_pass_for_blank),
		RIG_TEST(a_write_beyond_a_smaller_chip_harms_nothing),
		RIG_TEST(a_write_that_wraps_in_a_smaller_page_is_told_truthfully),
		RIG_TEST(an_image_of_a_larger_chip_never_succeeds),
		RIG_TEST(a_small_counter_chip_is_not_taken_for_a_large_one),
		RIG_TEST(weights_must_fit_the_counter),
		RIG_TEST(a_lock_needs_consent_and_is_set_last),
		RIG_TEST(a_torn_restore_is_truthful_and_can_be_finished),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
