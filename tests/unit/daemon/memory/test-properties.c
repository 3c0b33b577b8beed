/* Seeded properties: writes read back, debits are exact, and every tear is told truthfully. */
#include "rig.h"

#include <string.h>

#define WRITE_SIZE_MAX 300

static const uint16_t readers[] = { ACR38X, ACR40T, ACR30U };
static const uint32_t octal[] = { 4096, 512, 64, 8, 1 };
static const uint32_t paired[] = { 512, 128, 32, 8, 1 };
static uint8_t before[131072], after[131072], bytes[WRITE_SIZE_MAX];

static void snapshot(uint8_t *cells)
{
	assert_true(memory_card_peek(rig.simulated, 0, cells, rig.chip->size));
}

static bool is_counter(void)
{
	return chip_card_type(rig.chip) == 7;
}

/* Into one zone that can be written, with bytes that the chip can take. */
static struct memory_request random_write(uint32_t size_max)
{
	struct memory_request request = rig_opened();
	const struct chip_zone *zone;
	uint32_t room;

	do {
		request.offset = rig_random(rig.chip->size);
		zone = chip_zone_at(rig.chip, request.offset);
	} while (zone->kind != (is_counter() ? ZONE_VALUE : ZONE_DATA) ||
	         (zone->keyed && request.offset == zone->offset));
	room = zone->offset + zone->size - request.offset;
	request.action = MEMORY_WRITE;
	request.data.data = bytes;
	request.data.size = 1 + rig_random(room < size_max ? room : size_max);

	snapshot(before);
	for (size_t i = 0; i < request.data.size; i++) {
		uint8_t old = before[request.offset + i];

		bytes[i] = rig_random(4) ? rig_random(256) : old;
		if (chip_card_type(rig.chip) >= 7)
			bytes[i] &= old;
	}
	return request;
}

/* The bytes reported as done are on the card, and none has changed past the uncertain ones. */
static void assert_write_is_truthful(const struct memory_request *request)
{
	uint32_t start = request->offset + rig.result->done;
	uint32_t end = start + rig.result->uncertain;

	snapshot(after);
	memcpy(before + request->offset, bytes, rig.result->done);
	memcpy(before + start, after + start, end - start);
	for (const struct chip_zone *zone = rig.chip->zones;
	     zone->offset < rig.chip->size && zone->name; zone++)
		if (zone->kind != ZONE_TRIES)
			assert_int_equal(
				memcmp(before + zone->offset, after + zone->offset, zone->size), 0);
}

static void random_writes_read_back(void **state)
{
	rig_seed(1);
	for (size_t i = 0; i < chip_count * ARRAY_SIZE(readers); i++) {
		rig_insert(readers[i / chip_count], chips[i % chip_count].name, "");
		if (!memory_reader_supports(rig.traits.model, 0, rig.chip))
			continue;
		for (int round = 0; round < 20; round++) {
			struct memory_request request = random_write(WRITE_SIZE_MAX);

			rig_expect(ERROR_NONE, rig_run(request), __FILE__, __LINE__);
			assert_int_equal(rig.result->done, request.data.size);
			assert_write_is_truthful(&request);
			assert_works(READ(request.offset, request.data.size));
			assert_memory_equal(rig.result->data.data, bytes, request.data.size);
			rig_power_cycle();
		}
	}
}

static void a_torn_or_cancelled_write_is_truthful(void **state)
{
	for (size_t i = 0; i < chip_count * 2; i++) {
		bool tear = i % 2;
		enum error error = ERROR_NO_CARD;
		unsigned step = 0;

		while (error) {
			struct memory_request request;

			rig_seed(i / 2 + 1);
			rig_insert(ACR38X, chips[i / 2].name,
			           chip_card_type(&chips[i / 2]) == 7 ? "stages=FEFFFFFFFF" : "");
			request = random_write(chip_card_type(rig.chip) <= 2 ? WRITE_SIZE_MAX : 20);
			bytes[0] = 0;
			step++;
			memory_card_arm_tear(rig.simulated, tear ? step : 0);
			rig.stop_after = tear ? 0 : step;
			error = rig_run(request);
			assert_write_is_truthful(&request);
			if (!error)
				continue;
			assert_int_equal(error, tear ? ERROR_NO_CARD : ERROR_CANCELLED);
			assert_int_equal(rig.failure.outcome == OUTCOME_UNKNOWN, tear);
			assert_int_equal(rig.result->cause, CAUSE_INTERRUPTED);
			assert_true(tear || rig.result->uncertain == 0);
		}
		assert_true(step > 2);
	}
}

static void a_torn_code_claims_nothing(void **state)
{
	static const char *const parts[] = { "at88sc153", "at88sc1608", "sle4428", "sle4442",
		                             "sle4404",   "at88sc102",  "sle4406" };

	for (size_t i = 0; i < ARRAY_SIZE(parts); i++) {
		for (unsigned step = 1;; step++) {
			bool transport = strcmp(parts[i], "sle4406") == 0;
			struct memory_request request;

			rig_insert(ACR38X, parts[i], transport ? "mode=transport" : "");
			request = transport ? (struct memory_request){ WITH_CODE("", "FFFFFF"),
				                                       CONSENT }
			                    : rig_opened();
			memory_card_arm_tear(rig.simulated, step);
			if (rig_run(request) == ERROR_NONE) {
				assert_true(step > 2);
				break;
			}
			assert_int_equal(rig.failure.outcome, OUTCOME_UNKNOWN);
			assert_int_equal(rig.result->tries[0], TRIES_UNKNOWN);
			assert_says("a try may be spent");

			rig_power_cycle();
			rig_expect(ERROR_NONE, rig_run(request), __FILE__, __LINE__);
		}
	}
}

static uint32_t true_value(const uint32_t *weights)
{
	uint32_t value = 0;

	snapshot(after);
	for (size_t i = 0; i < 5; i++)
		value +=
			weights[i] * __builtin_popcount(after[8 + i] &
		                                        (weights == paired && i < 4 ? 0x0F : 0xFF));
	return value;
}

static void insert_random_counter(uint16_t reader, const char *part, const uint32_t *weights)
{
	uint8_t stages[5];

	rig_insert(reader, part, "");
	for (size_t i = 0; i < 5; i++) {
		bool in_pairs = weights == paired && i < 4;
		unsigned width = in_pairs ? 4 : 8;
		/* The top stage has lost its first step to the issuing, and keeps its last. */
		unsigned spent = i == 0          ? 1 + rig_random(width - 1)
		                 : rig_random(3) ? rig_random(width)
		                                 : width;

		stages[i] = in_pairs ? (0x0F << spent & 0x0F) * 0x11 : 0xFF << spent;
	}
	assert_true(memory_card_poke(rig.simulated, 8, stages, 5));
}

#define DEBIT(amount)                                                                              \
	.action = MEMORY_COUNT, .debit = (amount), .weights = weights, .weight_count = 5

static void random_debits_are_exact(void **state)
{
	static const char *const parts[] = { "sle4406", "gpm103", "sle4436", "sle5536", "sle6636" };

	rig_seed(2);
	for (unsigned round = 0; round < 200; round++) {
		const uint32_t *weights = round % 3 ? octal : paired;
		uint32_t value;

		insert_random_counter(round % 2 ? ACR38X : ACR30U, parts[round % 5], weights);
		for (value = true_value(weights); value > 0;) {
			uint32_t amount = 1 + rig_random(rig_random(2) || value < 20 ? value : 20);

			assert_gives(ERROR_INSUFFICIENT_VALUE, DEBIT(value + 1));
			assert_int_equal(rig.commits, 0);
			assert_works(DEBIT(amount));
			assert_int_equal(rig.result->value_before, value);
			value -= amount;
			assert_int_equal(rig.result->value_now, value);
			assert_int_equal(true_value(weights), value);
		}
		assert_card_holds(8, "0000000000");
	}
}

/* Returns false once the tear comes too late to matter. */
static bool tear_debit(uint32_t seed, unsigned step)
{
	const uint32_t *weights = seed % 3 ? octal : paired;
	uint32_t start, amount, torn;
	enum error error;
	bool lost;

	rig_seed(seed);
	insert_random_counter(ACR38X, seed % 2 ? "sle4406" : "sle4436", weights);
	start = true_value(weights);
	amount = 1 + rig_random(start);
	memory_card_arm_tear(rig.simulated, step);
	if (RUN(DEBIT(amount)) == ERROR_NONE)
		return false;
	assert_int_equal(rig.failure.outcome, OUTCOME_UNKNOWN);
	assert_int_equal(rig.result->value_before, start);
	torn = true_value(weights);
	assert_in_range(torn, rig.result->value_at_least, rig.result->value_now);

	/* The attempts to finish it are torn too, each one step later, until one gets through. */
	for (step = 1;; step++) {
		rig_power_cycle();
		memory_card_arm_tear(rig.simulated, step);
		error = RUN(DEBIT(amount), .start_value = start);
		assert_in_range(true_value(weights), rig.result->value_at_least,
		                rig.result->value_now);
		if (error != ERROR_NO_CARD)
			break;
		torn = true_value(weights);
	}

	/*
	 * Only a chip without backup bits stays short after a torn carry. Repeating the debit then
	 * takes no more.
	 */
	lost = torn < start - amount && !(rig.chip->features & CHIP_BACKUP);
	assert_int_equal(error, lost ? ERROR_INSUFFICIENT_VALUE : ERROR_NONE);
	memory_card_arm_tear(rig.simulated, 0);
	assert_gives(error, DEBIT(amount), .start_value = start);
	assert_int_equal(true_value(weights), lost ? torn : start - amount);
	return true;
}

static void a_torn_debit_is_truthful_and_can_be_finished(void **state)
{
	for (uint32_t seed = 1; seed <= 60; seed++) {
		unsigned step = 1;

		while (tear_debit(seed, step))
			step++;
		assert_true(step > 2);
	}
}

static void a_carry_that_was_not_torn_is_not_refilled(void **state)
{
	rig_insert(ACR38X, "sle4436", "value=512");
	assert_gives(ERROR_INSUFFICIENT_VALUE, .action = MEMORY_COUNT, .debit = 1,
	             .start_value = 576);
	assert_int_equal(rig.commits, 1);
	assert_int_equal(rig.result->value_now, 512);
	assert_int_equal(true_value(octal), 512);
}

static void a_cancelled_debit_takes_all_or_nothing(void **state)
{
	for (unsigned step = 1; step < 20; step++) {
		enum error error;

		rig_insert(ACR38X, "sle4406", "value=4096");
		rig.stop_after = step;
		error = RUN(.action = MEMORY_COUNT, .debit = 65);
		assert_int_equal(error, step <= 4 ? ERROR_CANCELLED : ERROR_NONE);
		assert_int_equal(true_value(octal), error ? 4096 : 4096 - 65);
	}
}

static void garble(const struct reader_command *command, struct memory_reply *reply)
{
	if (rig_random(8))
		return;
	if (rig_random(2))
		reply->length = rig_random(MEMORY_REPLY_MAX);
	for (size_t i = 0; i < reply->length; i++)
		if (!rig_random(3))
			reply->bytes[i] = rig_random(256);
}

/* The rig checks that each run ends, and is honest about what it has sent. */
static void any_request_survives_a_lying_reader(void **state)
{
	unsigned succeeded = 0, failed_late = 0;

	rig_seed(3);
	for (unsigned round = 0; round < 4000; round++) {
		struct memory_request request;

		/* The I2C chips come first, and have the least to offer. */
		rig_insert(readers[rig_random(3)], chips[chip_count - 1 - rig_random(19)].name, "");
		if (!memory_reader_supports(rig.traits.model, 0, rig.chip))
			continue;
		request = rig_opened();
		request.action = rig_random(MEMORY_WRITE_RECORD + 1);
		request.offset = rig_random(chip_memory_end(rig.chip, rig.chip->size) + 2);
		request.size = request.action == MEMORY_READ || request.action == MEMORY_PROTECT
		                       ? rig_random(40)
		                       : 0;
		request.data = (struct memory_bytes){ bytes, rig_random(9) };
		request.name = request.action == MEMORY_BLOW_FUSE
		                       ? (rig_random(2) ? "cma" : "issuer")
		                       : "";
		request.value = request.data;
		request.debit = rig_random(120);
		rig.tamper = garble;
		if (rig_run(request) == ERROR_NONE)
			succeeded++;
		else if (rig.commands)
			failed_late++;
	}
	assert_true(succeeded > 100 && failed_late > 100);
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		RIG_TEST(random_writes_read_back),
		RIG_TEST(a_torn_or_cancelled_write_is_truthful),
		RIG_TEST(a_torn_code_claims_nothing),
		RIG_TEST(random_debits_are_exact),
		RIG_TEST(a_torn_debit_is_truthful_and_can_be_finished),
		RIG_TEST(a_carry_that_was_not_torn_is_not_refilled),
		RIG_TEST(a_cancelled_debit_takes_all_or_nothing),
		RIG_TEST(any_request_survives_a_lying_reader),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
