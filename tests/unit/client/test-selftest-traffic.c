/* The self-test's reading of traffic, on seeded random messages. */
#include <setjmp.h>
#include <stdarg.h>
#include <stddef.h>
#include <stdint.h>
#include <stdlib.h>
#include <string.h>

#include <cmocka.h>

#include "selftest/traffic.h"

#define ROUNDS 20000

static const unsigned none[SYMPTOM_NONE];
static unsigned seed = 17;

/* The copy has the exact size, so that a sanitizer sees any read beyond it. */
static bool feed(struct traffic *traffic, const char *framing, enum slotd_channel channel,
                 const uint8_t *bytes, size_t size)
{
	uint8_t *copy = memcpy(malloc(size ? size : 1), bytes, size);
	struct slotd_trace trace = {
		.channel = channel, .framing = framing, .data = copy, .size = size
	};
	bool is_own = traffic_read(traffic, &trace);

	free(copy);
	return is_own;
}

static void any_bytes_are_read_within_bounds(void **state)
{
	static const uint8_t likely[] = { 0, 0, 0, 1, 4, 0x40, 0x62, 0x6F, 0x80, 0x81, 0xA1, 0xFE };
	struct traffic traffic = { 0 };

	for (int round = 0; round < ROUNDS; round++) {
		uint8_t bytes[24];

		for (size_t i = 0; i < sizeof(bytes); i++)
			bytes[i] = likely[rand_r(&seed) % sizeof(likely)];
		feed(&traffic, round % 2 ? "ccid" : "acr30u", 1 + rand_r(&seed) % 3, bytes,
		     rand_r(&seed) % sizeof(bytes));
	}
	assert_int_not_equal(traffic_cause(&traffic, none), SYMPTOM_NONE);
}

/* Slot 0 is under test and always succeeds. The others fail at random, and all overlap. */
static void other_slots_are_never_blamed_on_this_one(void **state)
{
	struct traffic traffic = { 0 };
	int open[3] = { -1, -1, -1 };
	uint8_t sequence = 0;

	for (int round = 0; round < ROUNDS; round++) {
		uint8_t slot = rand_r(&seed) % 3;
		bool replies = open[slot] >= 0, fails = replies && slot > 0 && rand_r(&seed) % 2;
		uint8_t number = replies ? open[slot] : sequence++;
		uint8_t message[] = {
			replies ? 0x80 : 0x6F, 2, 0,    0, 0, slot, number, fails << 6,
			rand_r(&seed),         0, 0x90, 0
		};

		open[slot] = replies ? -1 : number;
		assert_int_equal(feed(&traffic, "ccid",
		                      replies ? SLOTD_CHANNEL_REPLY : SLOTD_CHANNEL_COMMAND,
		                      message, sizeof(message)),
		                 slot == 0);
	}
	assert_int_equal(traffic_cause(&traffic, none), SYMPTOM_NONE);
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test(any_bytes_are_read_within_bounds),
		cmocka_unit_test(other_slots_are_never_blamed_on_this_one),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
