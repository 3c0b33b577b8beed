/* The cases of a command APDU (ISO 7816-3, table 13). */
#include "../hex.h"
#include "card/apdu.h"

static struct apdu parse(const char *text)
{
	static struct hex bytes;
	struct apdu apdu;

	bytes = hex(text);
	assert_null(apdu_parse(&apdu, bytes.bytes, bytes.size));
	return apdu;
}

static void the_seven_cases_are_told_apart(void **state)
{
	static const struct {
		const char *text;
		bool extended;
		size_t nc, ne;
	} cases[] = {
		{ "00A40000", false, 0, 0 },
		{ "00B00000 00", false, 0, 256 },
		{ "00D60000 01 AA", false, 1, 0 },
		{ "00A40000 01 AA 10", false, 1, 16 },
		{ "00B00000 00 0000", true, 0, 65536 },
		{ "00D60000 00 0001 AA", true, 1, 0 },
		{ "00A40000 00 0002 AABB 0102", true, 2, 258 },
	};

	for (size_t i = 0; i < ARRAY_SIZE(cases); i++) {
		struct apdu apdu = parse(cases[i].text);

		assert_int_equal(apdu.extended, cases[i].extended);
		assert_int_equal(apdu.data_size, cases[i].nc);
		assert_int_equal(apdu.expected, cases[i].ne);
		assert_true(apdu.data_size == 0 || apdu.data[0] == 0xAA);
	}
}

static void a_wrong_length_is_explained(void **state)
{
	static const char *const cases[][2] = {
		{ "00A400", "four bytes" },
		{ "00A40000 00 00", "extended length" },
		{ "00A40000 00 0000 0100", "must not be zero" },
		{ "00A40000 03 AABB", "fewer" },
		{ "00A40000 01 AA 0000", "more" },
		{ "00A40000 00 0001 AA 00", "more" },
	};

	for (size_t i = 0; i < ARRAY_SIZE(cases); i++) {
		struct hex bytes = hex(cases[i][0]);
		struct apdu apdu;

		assert_contains(apdu_parse(&apdu, bytes.bytes, bytes.size), cases[i][1]);
	}
}

static void a_continuation_keeps_only_the_logical_channel(void **state)
{
	static const uint8_t classes[][2] = {
		{ 0x00, 0x00 }, { 0x0C, 0x00 }, { 0x13, 0x03 }, { 0x85, 0x01 },
		{ 0x65, 0x45 }, { 0xE2, 0x42 }, { 0xA0, 0xA0 }, { 0xFF, 0xFF },
	};

	for (size_t i = 0; i < ARRAY_SIZE(classes); i++)
		assert_int_equal(apdu_continuation_class(&(struct apdu){ .bytes = classes[i] }),
		                 classes[i][1]);
}

static void only_a_command_with_data_presents_a_secret(void **state)
{
	struct apdu apdu = parse("00200080 04 31323334");

	assert_true(apdu_presents_secret(&apdu));
	apdu = parse("00200080");
	assert_false(apdu_presents_secret(&apdu));
	apdu = parse("00D60000 01 AA");
	assert_false(apdu_presents_secret(&apdu));
}

static size_t put_length(uint8_t *at, size_t length, bool extended)
{
	if (extended)
		*at++ = length >> 8;
	*at = length;
	return 1 + extended;
}

static size_t encode(uint8_t *bytes, const struct apdu *apdu)
{
	size_t size = APDU_HEADER_SIZE;

	memcpy(bytes, apdu->bytes, size);
	if (apdu->extended)
		bytes[size++] = 0;
	if (apdu->data_size > 0) {
		size += put_length(bytes + size, apdu->data_size, apdu->extended);
		memcpy(bytes + size, apdu->data, apdu->data_size);
		size += apdu->data_size;
	}
	return size +
	       (apdu->expected ? put_length(bytes + size, apdu->expected, apdu->extended) : 0);
}

static void whatever_is_accepted_encodes_to_the_same_bytes(void **state)
{
	unsigned extended = 0;

	for (int round = 0; round < 30000; round++) {
		size_t size = random_below(16);
		uint8_t *bytes = random_bytes(size);
		uint8_t again[32];
		struct apdu apdu;

		for (size_t i = 4; i < size && i < 7; i++)
			bytes[i] = random_below(2) ? 0 : random_below(10);
		if (!apdu_parse(&apdu, bytes, size)) {
			assert_int_equal(encode(again, &apdu), size);
			assert_memory_equal(again, bytes, size);
			extended += apdu.extended && apdu.data_size && apdu.expected;
		}
		free(bytes);
	}
	assert_true(extended > 50);
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test(the_seven_cases_are_told_apart),
		cmocka_unit_test(a_wrong_length_is_explained),
		cmocka_unit_test(a_continuation_keeps_only_the_logical_channel),
		cmocka_unit_test(only_a_command_with_data_presents_a_secret),
		cmocka_unit_test(whatever_is_accepted_encodes_to_the_same_bytes),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
