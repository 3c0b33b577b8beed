/* APDUs over T=0 (ISO 7816-3, 12.2), and over a reader's own chaining (CCID 1.1, 6.1.4). */
#include "../hex.h"
#include "card/exchange.h"

static const struct model plain;
static struct reader_traits reader;
static struct card card;
static struct operation operation;
static struct exchange exchange;
static struct buffer response;
static enum step step;

static void start_bytes(enum exchange_level level, const uint8_t *bytes, size_t size, bool follow)
{
	struct apdu apdu;

	reader = (struct reader_traits){ .model = &plain, .level = level, .max_data = 261 };
	card = (struct card){ .reader = &reader, .power.protocol = PROTOCOL_T0 };
	operation = (struct operation){ 0 };
	buffer_done(&response);
	assert_null(apdu_parse(&apdu, bytes, size));
	assert_null(exchange_check(&card, &apdu));
	step = exchange_start(&exchange, &operation, &card, &apdu, follow, &response);
}

static void start(const char *text, bool follow)
{
	static struct hex apdu;

	apdu = hex(text);
	start_bytes(LEVEL_TPDU, apdu.bytes, apdu.size, follow);
}

static void reply(struct reader_reply in)
{
	assert_int_equal(step, STEP_SEND);
	operation_mark_sent(&operation);
	step = exchange_step(&exchange, &operation, &in);
}

static void answer(const char *command, const char *text)
{
	struct hex bytes = hex(text);

	assert_hex(operation.command.data, operation.command.size, command);
	reply((struct reader_reply){ .data = bytes.bytes, .size = bytes.size });
}

static void assert_response(const char *text)
{
	assert_int_equal(step, STEP_DONE);
	assert_hex(response.data, response.size, text);
}

static void each_case_has_one_length_byte(void **state)
{
	static const char *const cases[][2] = {
		{ "00A40000", "00A40000 00" },
		{ "00B00000 10", "00B00000 10" },
		{ "00D60000 02 AABB", "00D60000 02 AABB" },
		{ "00A40000 02 AABB 00", "00A40000 02 AABB" },
		{ "00B00000 000010", "00B00000 10" },
		{ "00B00000 000101", "00B00000 00" },
		{ "00A40000 000002 AABB 0000", "00A40000 02 AABB" },
	};

	for (size_t i = 0; i < ARRAY_SIZE(cases); i++) {
		start(cases[i][0], false);
		answer(cases[i][1], "6A82");
		assert_response("6A82");
	}
}

static void status_words_61_and_6c_are_followed_on_request(void **state)
{
	start("00B00000 10", false);
	answer("00B00000 10", "6C02");
	assert_response("6C02");

	start("81CA0000 10", true);
	answer("81CA0000 10", "6C02");
	answer("81CA0000 02", "AABB 6100");
	answer("01C00000 00", "6C01");
	answer("01C00000 01", "CC 9000");
	assert_response("AABBCC 9000");
}

static void a_command_with_data_is_never_sent_again(void **state)
{
	start("00A40000 02 AABB 00", true);
	answer("00A40000 02 AABB", "6C05");
	assert_response("6C05");
}

static void an_extended_le_fetches_no_more_than_it_asks_for(void **state)
{
	start("00B00000 000003", false);
	answer("00B00000 03", "AA 6110");
	answer("00C00000 02", "BBCC 610E");
	assert_response("AABBCC 610E");
}

static void a_card_cannot_keep_the_host_asking(void **state)
{
	start("00B00000 10", true);
	answer("00B00000 10", "6C02");
	answer("00B00000 02", "6C10");
	assert_response("6C10");

	start("00B00000 10", true);
	for (int i = 0; i < 5; i++)
		reply((struct reader_reply){ .data = (const uint8_t *)"\x61\x01", .size = 2 });
	assert_response("6101");

	start("00B00000 10", true);
	for (int i = 0; i < 65536; i++)
		reply((struct reader_reply){ .data = (const uint8_t *)"\xAA\x61\x01", .size = 3 });
	assert_int_equal(step, STEP_DONE);
	assert_int_equal(response.size, APDU_RESPONSE_MAX);
}

/* Case 3 or 4, extended. */
static uint8_t *random_long_apdu(size_t *ret_size)
{
	size_t length = 256 + random_below(1300);
	uint8_t *bytes = random_bytes(*ret_size = 7 + length + 2 * random_below(2));

	bytes[0] = 0x00;
	bytes[4] = 0x00;
	bytes[5] = length >> 8;
	bytes[6] = length;
	return bytes;
}

static void envelopes_carry_the_whole_apdu(void **state)
{
	for (int round = 0; round < 3000; round++) {
		size_t size, sent = 0;
		uint8_t *bytes = random_long_apdu(&size);
		size_t data_end = 7 + (bytes[5] << 8 | bytes[6]);

		for (start_bytes(LEVEL_TPDU, bytes, size, false); sent < size;) {
			const uint8_t *command = operation.command.data;

			assert_memory_equal(command, "\x00\xC2\x00\x00", 4);
			assert_int_equal(operation.command.size, 5 + command[4]);
			assert_in_range(command[4], 1, size - sent);
			assert_memory_equal(command + 5, bytes + sent, command[4]);
			sent += command[4];
			reply((struct reader_reply){ .data = (const uint8_t *)"\x90\x00",
			                             .size = 2 });
			if (sent >= data_end)
				assert_int_equal(operation.failure.outcome, OUTCOME_UNKNOWN);
			if (sent + 2 < data_end)
				assert_int_equal(operation.failure.outcome, OUTCOME_NOT_SENT);
		}
		answer("00C20000 00", "6982");
		assert_response("6982");
		free(bytes);
	}
}

static void a_card_without_envelope_ends_the_command(void **state)
{
	size_t size;
	uint8_t *bytes = random_long_apdu(&size);

	start_bytes(LEVEL_TPDU, bytes, size, false);
	reply((struct reader_reply){ .data = (const uint8_t *)"\x6D\x00", .size = 2 });
	assert_response("6D00");
	free(bytes);
}

static void a_reader_that_breaks_its_chain_fails_the_command(void **state)
{
	uint8_t bytes[300] = { 0x00, 0xD6, 0x00, 0x00, 0x00, 0x01, 0x25 };

	for (unsigned chain = 0; chain < 256; chain++) {
		start_bytes(LEVEL_EXTENDED_APDU, bytes, sizeof(bytes), false);
		assert_int_equal(operation.command.chain, CHAIN_FIRST);
		reply((struct reader_reply){ .chain = chain, .data = bytes, .size = 2 });
		assert_int_equal(step, chain == CHAIN_CONTINUE ? STEP_SEND : STEP_FAILED);
		assert_int_equal(operation.needs_reset, step == STEP_FAILED);
	}
}

static void a_raw_command_of_one_byte_has_no_instruction(void **state)
{
	static const struct model acs = { .features = MODEL_PSEUDO_APDUS };
	static const uint8_t bytes[] = { CLASS_READER, INS_SELECT_TYPE };
	struct apdu apdu;

	reader =
		(struct reader_traits){ .model = &acs, .level = LEVEL_SHORT_APDU, .max_data = 261 };
	card = (struct card){ .reader = &reader, .power.memory.type = 6 };
	operation = (struct operation){ 0 };
	buffer_done(&response);
	assert_null(apdu_parse_raw(&apdu, bytes, 1));
	assert_null(exchange_check(&card, &apdu));
	step = exchange_start(&exchange, &operation, &card, &apdu, false, &response);
	answer("FF", "6700");
	assert_response("6700");
	assert_int_equal(card.power.memory.type, 6);
}

static int release(void **state)
{
	buffer_done(&response);
	return 0;
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test(each_case_has_one_length_byte),
		cmocka_unit_test(status_words_61_and_6c_are_followed_on_request),
		cmocka_unit_test(a_command_with_data_is_never_sent_again),
		cmocka_unit_test(an_extended_le_fetches_no_more_than_it_asks_for),
		cmocka_unit_test(a_card_cannot_keep_the_host_asking),
		cmocka_unit_test(envelopes_carry_the_whole_apdu),
		cmocka_unit_test(a_card_without_envelope_ends_the_command),
		cmocka_unit_test(a_reader_that_breaks_its_chain_fails_the_command),
		cmocka_unit_test(a_raw_command_of_one_byte_has_no_instruction),
	};

	return cmocka_run_group_tests(tests, NULL, release);
}
