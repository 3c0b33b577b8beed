/* The choice of Fi and Di (ISO 7816-3, tables 7 and 8). */
#include "card/rate.h"
#include "support.h"

static const struct reader_traits acr38x = { .clock_khz = 4000, .max_rate = 344100 };

static void rates_follow_the_tables(void **state)
{
	assert_int_equal(rate_of(&acr38x, 0x11), 10752);
	assert_int_equal(rate_of(&acr38x, 0x18), 129032);
	assert_int_equal(rate_of(&acr38x, 0x91), 7812);
	assert_int_equal(rate_of(&acr38x, 0x97), 500000);
	assert_int_equal(rate_of(&acr38x, 0xD9), 39062);
	assert_int_equal(rate_of(&acr38x, 0x71), 0);
	assert_int_equal(rate_of(&acr38x, 0x1A), 0);
	assert_true(rate_is_reserved(0x86) && rate_is_reserved(0x10) && !rate_is_reserved(0x01));
}

static void di_is_lowered_until_the_reader_can_follow(void **state)
{
	assert_int_equal(rate_choose(&acr38x, 0x96, 0), 0x96);
	assert_int_equal(rate_choose(&acr38x, 0x97, 0), 0x96);
	assert_int_equal(rate_choose(&acr38x, 0x17, 0), 0x16);
	/* Codes 8 and 9 stand for 12 and 20, so counting down would miss them. */
	assert_int_equal(
		rate_choose(&(struct reader_traits){ .clock_khz = 4000, .max_rate = 250000 }, 0x16,
	                    0),
		0x19);
	assert_int_equal(
		rate_choose(&(struct reader_traits){ .clock_khz = 4000, .max_rate = 129031 }, 0x15,
	                    0),
		0x18);
}

static void the_default_stands_unless_something_is_faster(void **state)
{
	assert_int_equal(rate_choose(&acr38x, 0x91, 0), 0x11);
	assert_int_equal(rate_choose(&acr38x, 0x01, 0), 0x11);
	assert_int_equal(rate_choose(&acr38x, 0x86, 0), 0x11);
	assert_int_equal(rate_choose(&acr38x, 0x1F, 0), 0x11);
	assert_int_equal(rate_choose(&(struct reader_traits){ .max_rate = 344100 }, 0x96, 0), 0x11);
	assert_true(rate_is_supported(&(struct reader_traits){ .clock_khz = 4000 }, 0x11));
}

static bool reader_has(const struct reader_traits *reader, uint32_t rate)
{
	bool listed = reader->rate_count == 0;

	for (unsigned i = 0; i < reader->rate_count; i++)
		listed |= llabs((long long)reader->rates[i] - rate) <= 2;
	return listed && rate <= reader->max_rate + 2;
}

static void the_choice_is_the_fastest_that_both_have(void **state)
{
	unsigned raised = 0;

	for (int round = 0; round < 20000; round++) {
		struct reader_traits reader = {
			.clock_khz = 1000 + random_below(19000),
			.max_rate = random_below(900000),
			.rate_count = random_below(2) * random_below(40),
		};
		uint8_t offered = random_below(256), chosen;
		uint32_t best = rate_of(&reader, 0x11);

		for (unsigned i = 0; i < reader.rate_count; i++)
			reader.rates[i] = rate_of(&reader, random_below(256)) + random_below(5);
		for (unsigned di = 0; di < 16; di++) {
			uint32_t rate = rate_of(&reader, (offered & 0xF0) | di);

			if (rate > best && rate <= rate_of(&reader, offered) &&
			    reader_has(&reader, rate))
				best = rate;
		}
		chosen = rate_choose(&reader, offered, 0);
		assert_int_equal(rate_of(&reader, chosen), best);
		assert_true(chosen == 0x11 || chosen >> 4 == offered >> 4);
		raised += chosen != 0x11;
	}
	assert_true(raised > 2000);
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test(rates_follow_the_tables),
		cmocka_unit_test(di_is_lowered_until_the_reader_can_follow),
		cmocka_unit_test(the_default_stands_unless_something_is_faster),
		cmocka_unit_test(the_choice_is_the_fastest_that_both_have),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
