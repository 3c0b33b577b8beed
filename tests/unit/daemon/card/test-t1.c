/* T=1 block by block, after the rules of ISO 7816-3, 11.6. Blocks are shown as PCB and data. */
#include "../hex.h"
#include "card/t1.h"

static struct t1_link t1;
static struct t1_exchange exchange;
static struct operation operation;
static struct buffer response;
static enum step step;

static void connect_card(uint8_t ifsc, bool crc)
{
	t1_link_init(&t1, &(struct atr){ .t1_ifsc = ifsc, .t1_crc = crc },
	             &(struct reader_traits){ .max_ifsd = 247, .max_block = 261 });
}

static void send_apdu(const char *text)
{
	static struct hex apdu;

	apdu = hex(text);
	operation = (struct operation){ 0 };
	buffer_done(&response);
	step = t1_send_apdu(&exchange, &operation, &t1, &(struct apdu){ apdu.bytes, apdu.size },
	                    &response);
}

static struct hex block(const char *text)
{
	struct hex from = hex(text), to = { from.size + 3, { 0, from.bytes[0], from.size - 1 } };

	for (size_t i = 1; i < from.size; i++)
		to.bytes[2 + i] = from.bytes[i];
	to.bytes[to.size - 1] = xor_of(to.bytes, to.size - 1);
	return to;
}

static void swap_bytes(struct hex sent, struct reader_reply in)
{
	assert_int_equal(step, STEP_SEND);
	assert_int_equal(operation.command.size, sent.size);
	assert_memory_equal(operation.command.data, sent.bytes, sent.size);
	operation_mark_sent(&operation);
	step = t1_step(&exchange, &operation, &in);
}

static void answer_raw(struct hex sent, struct hex received)
{
	swap_bytes(sent, (struct reader_reply){ .data = received.bytes, .size = received.size });
}

static void answer(const char *sent, const char *received)
{
	answer_raw(block(sent), block(received));
}

static void fail_with(const char *sent, uint8_t slot_error)
{
	swap_bytes(block(sent), (struct reader_reply){ .failed = true, .slot_error = slot_error });
}

static void assert_response(const char *text)
{
	assert_int_equal(step, STEP_DONE);
	assert_hex(response.data, response.size, text);
}

static void assert_failure(enum error code, enum outcome outcome, bool needs_reset)
{
	assert_int_equal(step, STEP_FAILED);
	assert_int_equal(operation.failure.code, code);
	assert_int_equal(operation.failure.outcome, outcome);
	assert_int_equal(operation.needs_reset, needs_reset);
}

static void chains_go_both_ways_and_numbers_carry_over(void **state)
{
	connect_card(2, false);
	send_apdu("0102030405");
	answer("20 0102", "90");
	answer("60 0304", "80");
	assert_int_equal(operation.failure.outcome, OUTCOME_NOT_SENT);
	answer("00 05", "20 AA");
	answer("90", "60 90");
	answer("80", "00 00");
	assert_response("AA9000");

	send_apdu("0102");
	answer("40 0102", "40 9000");
	assert_response("9000");
}

static void sizes_are_announced_by_either_side(void **state)
{
	connect_card(2, false);
	step = t1_announce_ifsd(&exchange, &operation, &t1);
	answer("C1 F7", "E1 20");
	answer("C1 F7", "E1 F7");
	assert_int_equal(step, STEP_DONE);

	send_apdu("010203040506");
	answer("20 0102", "C1 04");
	answer("E1 04", "90");
	answer("40 03040506", "C1 FF");
	answer("E1 FF", "C1 00");
	assert_int_equal(t1.ifsc, 254);
	answer("82", "00 9000");
	assert_response("9000");
}

static void blocks_fit_the_readers_messages(void **state)
{
	t1_link_init(&t1, &(struct atr){ .t1_ifsc = 254, .t1_crc = true },
	             &(struct reader_traits){ .max_ifsd = 254, .max_block = 54 });
	assert_int_equal(t1.ifsd, 49);
	assert_int_equal(t1.reader_max, 49);
	t1_link_init(&t1, &(struct atr){ 0 },
	             &(struct reader_traits){ .max_ifsd = 1024, .max_block = 2000 });
	assert_int_equal(t1.ifsd, 254);
	t1_link_init(&t1, &(struct atr){ 0 }, &(struct reader_traits){ .max_block = 261 });
	assert_false(t1_link_has_larger_ifsd(&t1));
}

static void more_time_is_granted_and_passed_to_the_reader(void **state)
{
	connect_card(32, false);
	send_apdu("01");
	answer("00 01", "C3 05");
	/* Errors that are not in succession do not add up. */
	for (int i = 0; i < 10; i++) {
		assert_int_equal(operation.command.wait_factor, 5);
		fail_with("E3 05", SLOT_ERROR_PARITY);
		assert_int_equal(operation.command.wait_factor, 0);
		answer("81", "C3 05");
	}
	answer("E3 05", "00 9000");
	assert_response("9000");
}

static void a_bad_block_is_asked_for_again(void **state)
{
	static const char *const cases[][2] = {
		{ "00 00 02 9000 93", "81" }, /* checksum */
		{ "00 40 02 9000 D2", "82" }, /* N(S) */
		{ "00 00 03 9000 93", "82" }, /* LEN */
		{ "00 80 01 00 81", "82" },   /* an R-block with data */
		{ "00 E0 00 E0", "82" },      /* a response to no request */
		{ "00 00", "82" },
		{ "", "82" },
	};

	for (size_t i = 0; i < ARRAY_SIZE(cases); i++) {
		connect_card(32, false);
		send_apdu("01");
		answer_raw(block("00 01"), hex(cases[i][0]));
		answer(cases[i][1], "00 9000");
		assert_response("9000");
	}
}

static void a_block_is_repeated_only_if_the_card_asks_for_it(void **state)
{
	connect_card(32, false);
	send_apdu("01");
	fail_with("00 01", SLOT_ERROR_MUTE);
	answer("82", "81");
	answer("00 01", "00 9000");
	assert_response("9000");

	/* The card has the command, and could not read our R-block. */
	send_apdu("02");
	fail_with("40 02", SLOT_ERROR_PARITY);
	answer("91", "81");
	answer("90", "40 9000");
	assert_response("9000");
}

static void after_resynchronising_the_command_is_not_sent_again(void **state)
{
	connect_card(4, false);
	send_apdu("01");
	answer("00 01", "C1 20");
	answer("E1 20", "00 9000");
	send_apdu("02");
	fail_with("40 02", SLOT_ERROR_MUTE);
	fail_with("92", SLOT_ERROR_MUTE);
	fail_with("92", SLOT_ERROR_MUTE);
	answer("C0", "40 9000");
	answer("C0", "E0");
	answer("C1 F7", "E1 F7");
	assert_failure(ERROR_CARD_PROTOCOL, OUTCOME_UNKNOWN, false);

	/* Numbers and IFSC are as after the ATR. */
	send_apdu("0102030405");
	answer("20 01020304", "90");
	answer("40 05", "00 9000");
	assert_response("9000");
}

static void a_card_that_cannot_be_resynchronised_is_reset(void **state)
{
	static const char *const sent[] = { "20 01", "82", "82", "C0", "C0", "C0" };

	connect_card(1, false);
	send_apdu("0102");
	for (size_t i = 0; i < ARRAY_SIZE(sent); i++)
		fail_with(sent[i], SLOT_ERROR_MUTE);
	assert_failure(ERROR_CARD_MUTE, OUTCOME_NOT_SENT, true);
}

static void a_card_that_falls_silent_after_a_good_request_is_mute(void **state)
{
	static const char *const sent[] = { "E3 01", "82", "82", "C0", "C0", "C0" };

	connect_card(32, false);
	send_apdu("01");
	answer("00 01", "C3 01");
	assert_int_equal(operation.time_requests, 1);
	for (size_t i = 0; i < ARRAY_SIZE(sent); i++)
		fail_with(sent[i], SLOT_ERROR_MUTE);
	assert_failure(ERROR_CARD_MUTE, OUTCOME_UNKNOWN, true);
}

static void some_failures_end_the_exchange_at_once(void **state)
{
	connect_card(32, false);
	send_apdu("01");
	answer("00 01", "C2");
	assert_failure(ERROR_CARD_PROTOCOL, OUTCOME_UNKNOWN, true);

	send_apdu("01");
	fail_with("00 01", SLOT_ERROR_HARDWARE);
	assert_failure(ERROR_READER, OUTCOME_UNKNOWN, true);

	send_apdu("01");
	swap_bytes(block("00 01"), (struct reader_reply){ .failed = true,
	                                                  .slot_error = SLOT_ERROR_MUTE,
	                                                  .presence = PRESENCE_ABSENT });
	assert_failure(ERROR_NO_CARD, OUTCOME_UNKNOWN, true);
}

static void what_hides_no_meaning_is_borne(void **state)
{
	connect_card(32, false);
	send_apdu("01");
	answer("00 01", "01 9000"); /* a reserved bit */
	assert_response("9000");
	send_apdu("02");
	answer_raw(block("40 02"), hex("00 40 02 9000 D2 0000")); /* padding */
	assert_response("9000");
}

static void emv_is_strict_and_does_not_resynchronise(void **state)
{
	connect_card(32, false);
	t1.emv = true;
	send_apdu("01");
	answer("00 01", "C1 10");
	answer("E1 10", "C1 0F");
	answer("82", "01 9000");
	answer("82", "00 9000");
	assert_response("9000");
	assert_int_equal(t1.ifsc, 16);

	/* The second R-block repeats the first, though the errors differ. */
	send_apdu("02");
	fail_with("40 02", SLOT_ERROR_PARITY);
	answer("91", "C1 FF");
	fail_with("91", SLOT_ERROR_MUTE);
	assert_failure(ERROR_CARD_PROTOCOL, OUTCOME_UNKNOWN, true);
}

/* The values are those of CRC-16/MCRF4XX. */
static void the_crc_replaces_the_lrc(void **state)
{
	connect_card(32, true);
	send_apdu("01");
	answer_raw(hex("00 00 01 01 0B70"), hex("00 00 02 9000 0000"));
	answer_raw(hex("00 81 00 AC27"), hex("00 00 02 9000 9C6D"));
	assert_response("9000");
}

static int release(void **state)
{
	buffer_done(&response);
	return 0;
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test(chains_go_both_ways_and_numbers_carry_over),
		cmocka_unit_test(sizes_are_announced_by_either_side),
		cmocka_unit_test(blocks_fit_the_readers_messages),
		cmocka_unit_test(more_time_is_granted_and_passed_to_the_reader),
		cmocka_unit_test(a_bad_block_is_asked_for_again),
		cmocka_unit_test(a_block_is_repeated_only_if_the_card_asks_for_it),
		cmocka_unit_test(after_resynchronising_the_command_is_not_sent_again),
		cmocka_unit_test(a_card_that_cannot_be_resynchronised_is_reset),
		cmocka_unit_test(a_card_that_falls_silent_after_a_good_request_is_mute),
		cmocka_unit_test(some_failures_end_the_exchange_at_once),
		cmocka_unit_test(what_hides_no_meaning_is_borne),
		cmocka_unit_test(emv_is_strict_and_does_not_resynchronise),
		cmocka_unit_test(the_crc_replaces_the_lrc),
	};

	return cmocka_run_group_tests(tests, NULL, release);
}
