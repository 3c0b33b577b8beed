/* CCID's bulk messages (CCID 1.1, 6). */
#include "../hex.h"
#include "reader/ccid/message.h"

static struct reader_reply reply;
static const char *defect;

static void assert_encoding(struct reader_command command, const char *data, const char *text)
{
	struct hex bytes = hex(data);
	uint8_t message[CCID_HEADER_SIZE + sizeof(bytes.bytes)];

	command.data = bytes.bytes;
	command.size = bytes.size;
	assert_hex(message,
	           ccid_encode(message, (struct ccid_tag){ command.verb, 4, 0xFF }, &command),
	           text);
}

static void commands_have_their_fields_in_place(void **state)
{
	uint8_t message[CCID_HEADER_SIZE];

	assert_encoding((struct reader_command){ READER_POWER_ON, .voltage = VOLTAGE_1V8 }, "",
	                "62 00000000 04 FF 03 0000");
	assert_encoding(
		(struct reader_command){ READER_TRANSFER, .wait_factor = 7, .chain = CHAIN_MIDDLE },
		"AABB", "6F 02000000 04 FF 07 0300 AABB");
	assert_encoding((struct reader_command){ READER_SET_PARAMETERS, .protocol = PROTOCOL_T1 },
	                "11", "61 01000000 04 FF 01 0000 11");
	assert_hex(message, ccid_encode_abort(message, (struct ccid_tag){ READER_STATUS, 1, 2 }),
	           "72 00000000 01 02 000000");
}

static enum ccid_verdict decode(enum reader_verb verb, const char *text)
{
	static struct hex message;

	message = hex(text);
	return ccid_decode(message.bytes, message.size, (struct ccid_tag){ verb, 0, 0x0C }, &reply,
	                   &defect);
}

static void a_real_acr38s_reply_is_read(void **state)
{
	assert_int_equal(decode(READER_POWER_ON, "80 06000000 00 0C 00 00 00 3B041704FFFF"),
	                 CCID_REPLY);
	assert_false(reply.failed);
	assert_int_equal(reply.presence, PRESENCE_POWERED);
	assert_hex(reply.data, reply.size, "3B041704FFFF");
}

static void the_error_byte_counts_only_with_a_failure(void **state)
{
	assert_int_equal(decode(READER_TRANSFER, "80 02000000 00 0C 00 FE 00 9000"), CCID_REPLY);
	assert_false(reply.failed);
	assert_int_equal(decode(READER_STATUS, "81 00000000 00 0C 42 FE 00"), CCID_REPLY);
	assert_true(reply.failed && reply.presence == PRESENCE_ABSENT);
	assert_int_equal(decode(READER_TRANSFER, "80 00000000 00 0C 80 02 00"), CCID_MORE_TIME);
}

static void oddities_of_real_readers_are_borne(void **state)
{
	assert_int_equal(decode(READER_ESCAPE, "81 00000000 00 0C 42 00 00"), CCID_REPLY);
	assert_true(reply.failed && reply.presence == PRESENCE_UNKNOWN);
	assert_int_equal(decode(READER_TRANSFER, "80 00000000 00 0C 02 00 00"), CCID_REPLY);
	assert_true(reply.failed && reply.slot_error == SLOT_ERROR_MUTE);
	assert_int_equal(decode(READER_GET_PARAMETERS, "82 00000000 00 0C 00 00 01 1110004D002000"),
	                 CCID_REPLY);
	assert_int_equal(reply.protocol, PROTOCOL_T1);
}

static void other_commands_replies_are_passed_over(void **state)
{
	assert_int_equal(decode(READER_STATUS, ""), CCID_NOT_OURS);
	assert_int_equal(decode(READER_STATUS, "81 00000000 00 0B 00 00 00"), CCID_NOT_OURS);
	assert_int_equal(decode(READER_STATUS, "80 09000000 01 0D 00 00 00"), CCID_NOT_OURS);
}

static void each_defect_has_its_reason(void **state)
{
	static const char *const cases[][2] = {
		{ "80 00000000 00 0C 00 00", "shorter" },
		{ "80 02000000 01 0C 00 00 00 9000", "another slot" },
		{ "83 02000000 00 0C 00 00 00 9000", "type" },
		{ "81 00000000 00 0C 00 00 00", "type" },
		{ "80 03000000 00 0C 00 00 00 9000", "length" },
		{ "80 01000000 00 0C 00 00 00 9000", "length" },
		{ "80 FFFFFFFF 00 0C 00 00 00 9000", "length" },
		{ "80 02000000 00 0C C0 00 00 9000", "reserved" },
	};

	for (size_t i = 0; i < ARRAY_SIZE(cases); i++) {
		assert_int_equal(decode(READER_TRANSFER, cases[i][0]), CCID_MALFORMED);
		assert_contains(defect, cases[i][1]);
	}
}

static void noise_passes_only_if_it_fits_the_command(void **state)
{
	unsigned accepted = 0;

	for (int round = 0; round < 30000; round++) {
		size_t size = random_below(40);
		uint8_t *message = random_bytes(size);
		struct ccid_tag tag = { READER_TRANSFER, random_below(5), random_below(256) };
		const uint8_t good[] = { 0x80, size - 10, 0, 0, 0, tag.slot, tag.sequence };

		for (size_t i = 0; i < size && i < sizeof(good); i++)
			if (random_below(8))
				message[i] = good[i];
		if (ccid_decode(message, size, tag, &reply, &defect) == CCID_REPLY) {
			accepted++;
			assert_memory_equal(message + 1, good + 1, sizeof(good) - 1);
			assert_true(message[0] == 0x80 || reply.failed);
			assert_ptr_equal(reply.data + reply.size, message + size);
		}
		free(message);
	}
	assert_true(accepted > 1000);
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test(commands_have_their_fields_in_place),
		cmocka_unit_test(a_real_acr38s_reply_is_read),
		cmocka_unit_test(the_error_byte_counts_only_with_a_failure),
		cmocka_unit_test(oddities_of_real_readers_are_borne),
		cmocka_unit_test(other_commands_replies_are_passed_over),
		cmocka_unit_test(each_defect_has_its_reason),
		cmocka_unit_test(noise_passes_only_if_it_fits_the_command),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
