/* The explanation of an ATR. */
#include "parse/atr.h"
#include "support.h"
#include "util.h"

static struct atr_report report;

static const char *meaning(const char *name)
{
	for (size_t i = 0; i < report.count; i++)
		if (strcmp(report.fields[i].name, name) == 0)
			return report.fields[i].meaning;
	return "no such field";
}

static const char *problem_of(const uint8_t *atr, size_t size)
{
	atr_explain(&report, atr, size);
	return report.problem ? report.problem : "none";
}

static void the_shortest_atr_offers_t0(void **state)
{
	assert_string_equal(problem_of(BYTES("\x3F\x00")), "none");
	assert_string_equal(meaning("TS"), "inverse convention");
	assert_int_equal(report.protocols, 1 << 0);
}

static void a_specific_mode_card_is_explained(void **state)
{
	assert_string_equal(problem_of(BYTES("\x3B\xF7\x91\x00\xFF\x91\x81\x71\xFE\x40\x00\x41\x20"
	                                     "\x00\x11\x77\x81\x80\x40")),
	                    "none");
	assert_int_equal(report.protocols, 1 << 1);
	assert_contains(meaning("TA1"), "Fi 512, Di 1: 7812 bit/s");
	assert_contains(meaning("TC1"), "the least guard time");
	assert_string_equal(meaning("TA2"),
	                    "specific mode: T=1 at TA1's rate; a warm reset cannot change that");
	assert_contains(meaning("TA3"), "blocks of 254 bytes");
	assert_string_equal(meaning("TB3"), "block waiting integer 4, character waiting integer 0");
	assert_contains(meaning("TC3"), "LRC");
	assert_contains(meaning("TCK"), "correct");
}

static void voltage_classes_and_objects_are_explained(void **state)
{
	assert_string_equal(problem_of(BYTES("\x3B\x83\x80\x1F\xC6\x80\x31\xE0\x8B")), "none");
	assert_int_equal(report.protocols, 1 << 0);
	assert_string_equal(meaning("TA3"), "voltages: 3 V 1.8 V; clock stop in either state");
	assert_string_equal(report.fields[6].meaning, "card service data");
	assert_int_equal(report.fields[6].size, 2);
}

static void each_defect_has_its_reason(void **state)
{
	static const uint8_t long_atr[ATR_SIZE_MAX + 1] = { 0x3B };

	assert_contains(problem_of(BYTES("\x3B")), "at least two");
	assert_contains(problem_of(BYTES("\x3C\x00")), "starts with 3B or 3F");
	assert_contains(problem_of(BYTES("\x3B\xF0\x11")), "inside the interface bytes");
	assert_contains(problem_of(BYTES("\x3B\x02\x41")), "inside the historical bytes");
	assert_contains(problem_of(BYTES("\x3B\x80\x01")), "TCK is missing");
	assert_contains(problem_of(BYTES("\x3B\x80\x01\x80")), "TCK is wrong");
	assert_contains(meaning("TCK"), "should be 81");
	assert_contains(problem_of(BYTES("\x3B\x00\x00")), "bytes follow its end");
	assert_contains(problem_of(long_atr, sizeof(long_atr)), "at most 33");
}

/* Turns random bytes into an ATR after ISO 7816-3, 8.2, and returns its size. */
static size_t make_well_formed(uint8_t atr[ATR_SIZE_MAX], unsigned *ret_protocols)
{
	size_t indicator = 1, size;
	unsigned protocols = 0;

	atr[0] = 0x3B;
	for (int level = 1;; level++) {
		if (level == 4)
			atr[indicator] &= 0x7F;
		size = indicator + 1 + __builtin_popcount(atr[indicator] >> 4);
		if (!(atr[indicator] & 0x80))
			break;
		indicator = size - 1;
		atr[indicator] &= 0xF1;
		protocols |= 1u << (atr[indicator] & 1);
	}
	size += atr[1] & 0xF;
	*ret_protocols = protocols ? protocols : 1;
	if (!(protocols & 2))
		return size;
	atr[size] = 0;
	for (size_t i = 1; i < size; i++)
		atr[size] ^= atr[i];
	return size + 1;
}

static void well_formed_atrs_pass_and_their_beginnings_do_not(void **state)
{
	for (int round = 0; round < 3000; round++) {
		uint8_t *atr = random_bytes(ATR_SIZE_MAX);
		unsigned protocols;
		size_t size = make_well_formed(atr, &protocols);

		assert_string_equal(problem_of(atr, size), "none");
		assert_int_equal(report.protocols, protocols);
		assert_string_not_equal(problem_of(atr, random_below(size)), "none");
		free(atr);
	}
}

static void the_fields_of_any_bytes_cover_them_once(void **state)
{
	for (int round = 0; round < 10000; round++) {
		size_t size = random_below(40), covered = 0;
		uint8_t *atr = random_bytes(size);

		for (size_t i = 0; i < size; i++)
			if (i == 0 || random_below(4) == 0)
				atr[i] = i == 0 ? 0x3B : atr[i] & 0x80;
		atr_explain(&report, atr, size);
		for (size_t i = 0; i < report.count; i++) {
			assert_int_equal(report.fields[i].offset, covered);
			assert_true(report.fields[i].size > 0 && *report.fields[i].meaning);
			covered += report.fields[i].size;
		}
		assert_int_equal(covered, size < ATR_SIZE_MAX ? size : ATR_SIZE_MAX);
		free(atr);
	}
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test(the_shortest_atr_offers_t0),
		cmocka_unit_test(a_specific_mode_card_is_explained),
		cmocka_unit_test(voltage_classes_and_objects_are_explained),
		cmocka_unit_test(each_defect_has_its_reason),
		cmocka_unit_test(well_formed_atrs_pass_and_their_beginnings_do_not),
		cmocka_unit_test(the_fields_of_any_bytes_cover_them_once),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
