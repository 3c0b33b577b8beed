/* Records: their stored format, their conditions, and that no tear loses or mixes a value. */
#include "rig.h"

#include <string.h>

/* Version 1, for good. The CRCs come from Python's zlib.crc32(). */
#define FIRST_1000 "52010400000001000003E841E7FF02"
#define SECOND_950 "52010400000002000003B68A94F921"
#define LAST_1000 "520104FFFFFFFF000003E8E65AF624"
#define FIRST_42 "520101000000012ADDAA0B54"

#define READ_RECORD(address, length)                                                               \
	.action = MEMORY_READ_RECORD, .offset = (address), .value.size = (length)
#define WRITE_RECORD(address, bytes)                                                               \
	.action = MEMORY_WRITE_RECORD, .offset = (address), .value = hex(bytes)
#define AT_SEQUENCE(number) .checks_sequence = true, .expected_sequence = (number)
#define CELLS_MAX 1024

static void assert_record(uint32_t address, uint32_t sequence, const char *value)
{
	assert_works(READ_RECORD(address, strlen(value) / 2));
	assert_int_equal(rig.result->sequence, sequence);
	assert_data(value);
}

/* The code is presented apart, so that a tear counts the record's steps and spends no try. */
static void reinsert(void)
{
	memory_card_arm_tear(rig.simulated, 0);
	rig_power_cycle();
	if (rig.chip->codes->name)
		rig_expect(ERROR_NONE, rig_run(rig_opened()), __FILE__, __LINE__);
}

static void the_layout_is_that_of_version_1(void **state)
{
	static const struct {
		const char *part;
		uint32_t offset, upper;
	} places[] = {
		{ "sle4442", 0x20, 0x2F },    { "sle4428", 0x21, 0x30 },
		{ "at24c01", 0x00, 0x10 },    { "at24c02", 0x22, 0x40 },
		{ "st14c02c", 0x21, 0x30 },   { "at24c64", 0x40, 0x60 },
		{ "at24c256", 0x40, 0x80 },   { "at24c512", 0x00, 0x80 },
		{ "at24c1024", 0x00, 0x100 }, { "at88sc153", 0x02, 0x18 },
		{ "at88sc1608", 0x02, 0x20 }, { "at88sc102", 0x18, 0x28 },
	};

	for (size_t i = 0; i < ARRAY_SIZE(places); i++) {
		rig_insert(ACR38X, places[i].part, "");
		reinsert();
		assert_works(WRITE_RECORD(places[i].offset, "000003E8"));
		assert_card_holds(places[i].offset, FIRST_1000);
		assert_card_holds(places[i].upper, FIRST_1000 "FF");
		assert_works(WRITE_RECORD(places[i].offset, "000003B6"));
		assert_card_holds(places[i].offset, SECOND_950);
		assert_card_holds(places[i].upper, SECOND_950 "FF");
	}
}

static void stored_records_are_read(void **state)
{
	rig_insert(ACR38X, "sle4432", "memory=0x20:" FIRST_42 FIRST_42);
	assert_record(0x20, 1, "2A");
	rig_set("memory=0x20:" FIRST_1000 SECOND_950);
	assert_record(0x20, 2, "000003B6");
	rig_set("memory=0x20:" SECOND_950 FIRST_1000);
	assert_record(0x20, 2, "000003B6");

	/* The sequence wraps to 1. */
	rig_set("memory=0x20:" LAST_1000 SECOND_950);
	assert_record(0x20, 2, "000003B6");
	rig_set("memory=0x20:" LAST_1000 LAST_1000);
	assert_works(WRITE_RECORD(0x20, "000003E8"));
	assert_card_holds(0x20, FIRST_1000 FIRST_1000);
}

static void blank_is_told_from_damaged(void **state)
{
	rig_insert(ACR38X, "at24c02",
	           "memory=0x40:000000000000000000000000000000 memory=0x80:48656C6C6F");
	assert_gives(ERROR_NO_RECORD, READ_RECORD(0x20, 4));
	assert_gives(ERROR_NO_RECORD, READ_RECORD(0x40, 4));
	assert_gives(ERROR_BAD_RECORD, READ_RECORD(0x80, 4));
	assert_gives(ERROR_BAD_RECORD, WRITE_RECORD(0x80, "00000001"), AT_SEQUENCE(0));
	assert_works(WRITE_RECORD(0x80, "00000001"));
	assert_record(0x80, 1, "00000001");

	/* A record of another size must be taken neither for a blank area nor for free space. */
	assert_gives(ERROR_BAD_RECORD, READ_RECORD(0x80, 30));
	assert_says("a value of 4 bytes, not 30");
	assert_gives(ERROR_IRREVERSIBLE, WRITE_RECORD(0x80, "01"));
	rig_set("memory=0x81:02 memory=0x91:02");
	assert_gives(ERROR_BAD_RECORD, READ_RECORD(0x80, 4));
	assert_says("version 2");
	assert_gives(ERROR_IRREVERSIBLE, WRITE_RECORD(0x80, "00000002"));
	assert_works(WRITE_RECORD(0x80, "00000002"), CONSENT);
}

static void a_record_of_another_size_replaces_the_old_one(void **state)
{
	rig_insert(ACR38X, "sle4432", "");
	assert_works(WRITE_RECORD(0x20, "111111111111111111111111111111111111111111111111"));
	assert_works(WRITE_RECORD(0x20, "00000005"), CONSENT);
	assert_gives(ERROR_BAD_RECORD, READ_RECORD(0x20, 24));
	assert_record(0x20, 1, "00000005");

	memory_card_arm_tear(rig.simulated, 2);
	assert_gives(ERROR_NO_CARD, WRITE_RECORD(0x20, "0005"), CONSENT);
	assert_says("the new value or no valid record");
}

static void flip(uint32_t address, unsigned bit)
{
	uint8_t byte;

	assert_true(memory_card_peek(rig.simulated, address, &byte, 1));
	byte ^= 1U << bit;
	assert_true(memory_card_poke(rig.simulated, address, &byte, 1));
}

static void damage_never_brings_an_older_value_back(void **state)
{
	rig_insert(ACR38X, "sle4432", "");
	assert_works(WRITE_RECORD(0x20, "000003E8"));
	assert_works(WRITE_RECORD(0x20, "000003B6"));
	for (unsigned bit = 0; bit < 30 * 8; bit++) {
		uint32_t address = 0x20 + bit / 8, twin = 0x20 + (bit / 8 + 15) % 30;

		flip(address, bit % 8);
		assert_record(0x20, 2, "000003B6");
		flip(twin, bit % 8);
		assert_gives(ERROR_BAD_RECORD, READ_RECORD(0x20, 4));
		flip(twin, bit % 8);
		flip(address, bit % 8);
	}
}

static void conditions_hold_or_nothing_is_written(void **state)
{
	rig_insert(ACR38X, "at24c02", "");
	assert_gives(ERROR_UNEXPECTED_DATA, WRITE_RECORD(0, "01"), .expected = hex("FF"));
	assert_gives(ERROR_UNEXPECTED_DATA, WRITE_RECORD(0, "01"), .expected = hex("00"));
	assert_works(WRITE_RECORD(0, "64"), AT_SEQUENCE(0));
	assert_gives(ERROR_UNEXPECTED_DATA, WRITE_RECORD(0, "64"), AT_SEQUENCE(0));
	assert_works(WRITE_RECORD(0, "5A"), .expected = hex("64"), AT_SEQUENCE(1));
	assert_gives(ERROR_UNEXPECTED_DATA, WRITE_RECORD(0, "5A"), .expected = hex("64"));
	assert_data("5A");

	/* After a top-up to the old value, only the sequence number stops the repeat. */
	assert_works(WRITE_RECORD(0, "64"));
	assert_gives(ERROR_UNEXPECTED_DATA, WRITE_RECORD(0, "5A"), .expected = hex("64"),
	             AT_SEQUENCE(1));
	assert_int_equal(rig.commits, 0);
	assert_int_equal(rig.result->sequence, 3);
}

static void places_that_cannot_keep_a_record_are_refused(void **state)
{
	rig_insert(ACR38X, "sle4428", "protect=0x2E");
	assert_refused_unsent(ERROR_INVALID, READ_RECORD(3, 4));
	assert_refused_unsent(ERROR_INVALID, WRITE_RECORD(0x3E0, "00000001"), CONSENT);
	assert_refused_unsent(ERROR_INVALID, READ_RECORD(UINT32_MAX, 4));
	assert_refused_unsent(ERROR_INVALID, READ_RECORD(0x20, 0));
	assert_refused_unsent(ERROR_INVALID, READ_RECORD(0x20, 256));
	assert_gives(ERROR_NOT_WRITTEN, WRITE_RECORD(0x40, "000003E8"));
	assert_int_equal(rig.result->cause, CAUSE_NO_CODE);
	assert_int_equal(rig.result->update, UPDATE_NONE);
	assert_gives(ERROR_NOT_WRITTEN, WITH_CODE("", "FFFF"), WRITE_RECORD(0x20, "000003E8"));
	assert_gives(ERROR_NO_RECORD, READ_RECORD(0x20, 4));

	rig_insert(ACR38X, "sle4406", "");
	assert_refused_unsent(ERROR_NOT_SUPPORTED, READ_RECORD(0x0D, 1));
	rig_insert(ACR38X, "sle4404", "");
	assert_refused_unsent(ERROR_NOT_SUPPORTED, WRITE_RECORD(0x10, "01"));

	/* Write locks, program-only, and a read password, whose filler looks blank. */
	rig_insert(ACR38X, "at88sc153", "access=FBFEB7 blown=per");
	assert_gives(ERROR_NOT_SUPPORTED, WRITE_RECORD(0x00, "01"));
	assert_gives(ERROR_NOT_SUPPORTED, WRITE_RECORD(0x40, "01"));
	assert_gives(ERROR_UNREADABLE, READ_RECORD(0x80, 1));
	assert_gives(ERROR_UNREADABLE, WRITE_RECORD(0x80, "01"));
	assert_int_equal(memory_card_counters(rig.simulated).write_cycles, 0);

	rig_insert(ACR38X, "at88sc102", "blown=issuer memory=0x16:FDFF" FIRST_42);
	assert_refused_unsent(ERROR_INVALID, WRITE_RECORD(0x16, "01"));
	assert_refused_unsent(ERROR_INVALID, WRITE_RECORD(0x19, "01"));
	assert_gives(ERROR_UNREADABLE, READ_RECORD(0x18, 1));
	assert_gives(ERROR_NOT_SUPPORTED, WITH_CODE("", "0F0F"), WRITE_RECORD(0x18, "01"));
	assert_record(0x18, 1, "2A");
}

/* ---- Tears ---- */

struct value {
	uint32_t sequence; /* 0: no record */
	uint8_t bytes[RECORD_VALUE_MAX];
};

static struct {
	uint16_t reader;
	uint32_t offset;
	size_t size;
	unsigned olds, news;
} trial;

static struct value read_value(void)
{
	enum error error = RUN(READ_RECORD(trial.offset, trial.size));
	struct value value = { 0 };

	if (error == ERROR_NO_RECORD)
		return value;
	rig_expect(ERROR_NONE, error, __FILE__, __LINE__);
	value.sequence = rig.result->sequence;
	memcpy(value.bytes, rig.result->data.data, trial.size);
	return value;
}

/* Updates *value, and returns false once the tear comes too late to strike. */
static bool tear_update(struct value *value, unsigned step)
{
	struct value wanted = { value->sequence + 1 }, found;
	enum record_update update;
	enum error error;

	for (size_t i = 0; i < trial.size; i++)
		wanted.bytes[i] = rig_random(4) ? rig_random(256) : 0xFF;
	memory_card_arm_tear(rig.simulated, step);
	error = RUN(.action = MEMORY_WRITE_RECORD, .offset = trial.offset,
	            .value = { wanted.bytes, trial.size }, AT_SEQUENCE(value->sequence));
	if (error)
		rig_expect(ERROR_NO_CARD, error, __FILE__, __LINE__);
	update = rig.result->update;
	assert_true(error ? update != UPDATE_NONE : update == UPDATE_DONE);

	reinsert();
	found = read_value();
	if (update == UPDATE_DONE || found.sequence != value->sequence)
		*value = wanted;
	assert_int_equal(found.sequence, value->sequence);
	assert_memory_equal(found.bytes, value->bytes, trial.size);
	trial.olds += found.sequence != wanted.sequence;
	trial.news += error && found.sequence == wanted.sequence;
	return error != ERROR_NONE;
}

static size_t cell_count(void)
{
	return rig.chip->size < CELLS_MAX ? rig.chip->size : CELLS_MAX;
}

/* Tears an update at each step, and after each of those the next update, `depth` updates deep. */
static void tear_everywhere(struct value before, unsigned depth) /* NOLINT(misc-no-recursion) */
{
	uint8_t cells[CELLS_MAX];
	bool torn = true;

	assert_true(memory_card_peek(rig.simulated, 0, cells, cell_count()));
	for (unsigned step = 1; torn; step++) {
		struct value value = before;

		assert_true(memory_card_poke(rig.simulated, 0, cells, cell_count()));
		torn = tear_update(&value, step);
		if (depth > 1)
			tear_everywhere(value, depth - 1);
	}
}

static void try_part(const char *part, const char *options)
{
	struct value value = { 0 };

	rig_insert(trial.reader, part, options);
	if (!memory_reader_supports(rig.traits.model, 0, rig.chip))
		return;
	trial.size = 1 + rig_random(8);
	trial.offset = chip_card_type(rig.chip) == 9 ? 0x18 : 0x20 + rig_random(32);
	if (chip_card_type(rig.chip) == 9)
		trial.size = 1 + rig_random(3);
	trial.olds = trial.news = 0;
	reinsert();

	/* From a blank card, and then from the record that this leaves. */
	tear_everywhere(value, 2);
	tear_everywhere(read_value(), 2);
	assert_true(trial.olds > 10 && trial.news > 10);
}

static void two_tears_in_a_row_leave_the_old_value_or_the_new(void **state)
{
	static const char *const parts[] = { "at24c01",    "at24c02",  "at24c16",   "st14c02c",
		                             "at24c64",    "at24c256", "at24c1024", "at88sc153",
		                             "at88sc1608", "sle4428",  "sle4442",   "at88sc102" };
	static const uint16_t readers[] = { ACR38X, ACR30U };

	rig_seed(15);
	for (size_t i = 0; i < ARRAY_SIZE(parts) * ARRAY_SIZE(readers); i++) {
		trial.reader = readers[i % ARRAY_SIZE(readers)];
		try_part(parts[i / ARRAY_SIZE(readers)], "torn=clean");
		try_part(parts[i / ARRAY_SIZE(readers)], "torn=spoiled");
	}
}

static void a_life_of_tears_loses_no_value(void **state)
{
	rig_seed(16);
	for (size_t i = 0; i < chip_count; i++) {
		unsigned type = chip_card_type(&chips[i]);
		struct value value = { 0 };

		if (type == 7 || type == 8)
			continue;
		rig_insert(ACR38X, chips[i].name, "torn=spoiled");
		trial.size = type == 9
		                     ? 3
		                     : 1 + rig_random(chips[i].size < 1024 ? 16 : RECORD_VALUE_MAX);
		trial.offset = type == 9 ? 0x18 : 0x20 + rig_random(chips[i].size / 8);
		reinsert();
		for (int round = 0; round < 100; round++)
			tear_update(&value, 1 + rig_random(1U << rig_random(11)));
		assert_in_range(value.sequence, 5, 99);
	}
}

static void lost_contact_is_told_as_truthfully_as_a_tear(void **state)
{
	static const char *const parts[] = { "at24c02", "at24c64", "at88sc153",
		                             "sle4428", "sle4442", "at88sc102" };

	trial.offset = 0x20;
	trial.size = 1;
	for (size_t i = 0; i < ARRAY_SIZE(parts) * 2; i++) {
		enum error error = ERROR_NONE;

		for (unsigned byte = 1; byte < 300; byte++) {
			enum record_update update;
			struct value found;

			rig_insert(ACR38X, parts[i / 2], "");
			reinsert();
			assert_works(WRITE_RECORD(0x20, "64"));
			rig_set("%s=%u", i % 2 ? "open_at" : "bounce_at", byte);
			error = RUN(WRITE_RECORD(0x20, "46"));
			update = rig.result->update;

			rig_set("contacts=closed");
			reinsert();
			found = read_value();
			assert_int_equal(found.bytes[0], found.sequence == 1 ? 0x64 : 0x46);
			assert_true(error || update == UPDATE_DONE);
			if (update != UPDATE_UNKNOWN)
				assert_int_equal(found.sequence, update == UPDATE_DONE ? 2 : 1);
		}
		assert_int_equal(error, ERROR_NONE);
	}
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		RIG_TEST(the_layout_is_that_of_version_1),
		RIG_TEST(stored_records_are_read),
		RIG_TEST(blank_is_told_from_damaged),
		RIG_TEST(a_record_of_another_size_replaces_the_old_one),
		RIG_TEST(damage_never_brings_an_older_value_back),
		RIG_TEST(conditions_hold_or_nothing_is_written),
		RIG_TEST(places_that_cannot_keep_a_record_are_refused),
		RIG_TEST(two_tears_in_a_row_leave_the_old_value_or_the_new),
		RIG_TEST(a_life_of_tears_loses_no_value),
		RIG_TEST(lost_contact_is_told_as_truthfully_as_a_tear),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
