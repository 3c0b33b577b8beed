/* From PC/SC part 10's structures to the data of PC_to_RDR_Secure. */
#include "../hex.h"
#include "card/pin-structure.h"

/* Each field has a value of its own, up to bNumberMessage. */
#define VERIFY(messages) "1E 05 82 08 00 0C04 03" messages "0904 07 AAAAAA 04000000 00200081"
#define MODIFY(messages)                                                                           \
	"1E 05 82 08 00 00 08 0C04 03 01" messages "0904 070809 AAAAAA 04000000 00240081"
#define TAIL(ins) "004004 00" ins "0081"

static void assert_message(bool modify, const char *text, uint16_t vendor_id, uint16_t product_id,
                           const char *expected)
{
	unsigned quirks = model_match(vendor_id, product_id, 0x0200)->pin_quirks;
	struct hex bytes = hex(text);
	struct pin_structure structure;
	uint8_t message[PIN_MESSAGE_MAX];
	size_t size;

	assert_null(pin_structure_parse(&structure, modify, bytes.bytes, bytes.size));
	size = pin_structure_encode(&structure, quirks, (const uint8_t[]){ 0, 0x40, 4 }, message);
	assert_hex(message, size, expected);
}

static void the_count_of_messages_decides_the_indexes(void **state)
{
	assert_message(false, VERIFY("FF"), 0, 0, "00 1E 820800 0C04 03 FF 0904 07" TAIL("20"));
	assert_message(true, MODIFY("00"), 0, 0,
	               "01 1E 820800 0008 0C04 03 01 00 0904 07" TAIL("24"));
	assert_message(true, MODIFY("02"), 0, 0,
	               "01 1E 820800 0008 0C04 03 01 02 0904 0708" TAIL("24"));
	assert_message(true, MODIFY("03"), 0, 0,
	               "01 1E 820800 0008 0C04 03 01 03 0904 070809" TAIL("24"));
	assert_message(true, MODIFY("FF"), 0, 0,
	               "01 1E 820800 0008 0C04 03 01 FF 0904 070809" TAIL("24"));
}

static void each_model_gets_its_dialect(void **state)
{
	assert_message(false, VERIFY("FF"), 0x08E6, 0x3478,
	               "00 1E 820800 0C04 02 01 0904 07" TAIL("20"));
	assert_message(false, VERIFY("01"), 0x413C, 0x2100,
	               "00 1E 820800 040C 03 00 0904 07" TAIL("20"));
	assert_message(true, MODIFY("01"), 0x08E6, 0x34C2,
	               "01 1E 820800 0008 0C04 03 01 01 0904 070809" TAIL("24"));
	assert_message(true, MODIFY("02"), 0x04E6, 0xE003,
	               "01 1E 820800 0008 0C04 03 01 00 0904 000000" TAIL("24"));
	assert_message(true, MODIFY("01"), 0x046A, 0x0010,
	               "01 1E 820800 0008 0C04 03 01 03 0904 070809" TAIL("24"));
	assert_message(true, MODIFY("00"), 0x046A, 0x00A1,
	               "01 1E 820800 0008 0C04 03 01 FF 0904 070809" TAIL("24"));
}

static const char *parse_changed(size_t offset, uint8_t value, struct pin_structure *structure)
{
	static struct hex bytes;

	bytes = hex(MODIFY("03"));
	bytes.bytes[offset] = value;
	return pin_structure_parse(structure, true, bytes.bytes, bytes.size);
}

static void each_defect_has_its_reason(void **state)
{
	struct pin_structure structure;

	assert_contains(parse_changed(2, 0x83, &structure), "coding");
	assert_contains(parse_changed(8, 13, &structure), "least");
	assert_contains(parse_changed(11, 4, &structure), "bNumberMessage");
	assert_contains(parse_changed(20, 5, &structure), "ulDataLength");
	assert_contains(parse_changed(23, 1, &structure), "ulDataLength");
	assert_contains(pin_structure_parse(&structure, false, NULL, 0), "too short");
	assert_null(parse_changed(10, 0, &structure));
	assert_int_equal(structure.conditions, 2);
	assert_null(parse_changed(10, 8, &structure));
	assert_int_equal(structure.conditions, 2);
}

static void noise_gives_a_refusal_or_a_message_that_ends_in_the_apdu(void **state)
{
	unsigned accepted = 0;

	for (int round = 0; round < 20000; round++) {
		bool modify = random_below(2);
		size_t header = modify ? 24 : 19, size = 1 + random_below(300), encoded;
		uint8_t *bytes = random_bytes(size), message[PIN_MESSAGE_MAX];
		struct pin_structure structure;

		for (size_t i = 0; i < 4 && size >= header; i++)
			bytes[header - 4 + i] = (size - header) >> 8 * i;
		if (modify && size > 11)
			bytes[11] %= 5;
		if (!pin_structure_parse(&structure, modify, bytes, size)) {
			accepted++;
			encoded = pin_structure_encode(&structure, random_below(1 << 13), bytes,
			                               message);
			assert_in_range(encoded, 19, sizeof(message));
			assert_memory_equal(message + encoded - (size - header), bytes + header,
			                    size - header);
			assert_in_range(message[pin_structure_conditions_offset(&structure) - 10],
			                1, 7);
		}
		free(bytes);
	}
	assert_true(accepted > 2000);
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test(the_count_of_messages_decides_the_indexes),
		cmocka_unit_test(each_model_gets_its_dialect),
		cmocka_unit_test(each_defect_has_its_reason),
		cmocka_unit_test(noise_gives_a_refusal_or_a_message_that_ends_in_the_apdu),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
