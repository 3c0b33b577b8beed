/* libslotd against a peer that does what slotd never would. The test plays it, in one thread. */
#include <stdio.h>
#include <sys/socket.h>
#include <sys/un.h>
#include <sys/wait.h>
#include <unistd.h>

#include "frame.h"
#include "slotd.h"
#include "slotd.pb-c.h"
#include "support.h"

#define APDU BYTES("\x80\x10\x00\x00\x04")

static char folder[] = "/tmp/slotd-peer-XXXXXX";
static struct sockaddr_un address = { .sun_family = AF_UNIX };
static int listener, peer;
static struct slotd *slotd;
static struct slotd_slot *slot;

/* Fields of the request that the peer received last. */
static struct {
	uint32_t wait_timeout_ms;
	uint64_t except_card_id;
	uint64_t card_id;
	uint32_t on_behalf_of_uid;
	Slotd__Disposition disposition;
} last;

static int start_listening(void **state)
{
	snprintf(address.sun_path, sizeof(address.sun_path), "%s/socket", mkdtemp(folder));
	listener = socket(AF_UNIX, SOCK_STREAM | SOCK_NONBLOCK, 0);
	return bind(listener, (struct sockaddr *)&address, sizeof(address)) || listen(listener, 4);
}

static int stop_listening(void **state)
{
	return close(listener) || unlink(address.sun_path) || rmdir(folder);
}

/* Returns the id of the next request, which must be of this kind. */
static uint32_t peer_receive(Slotd__Request__CallCase call)
{
	uint8_t frame[256];
	Slotd__Request *request;
	uint32_t size, id;

	assert_int_equal(recv(peer, frame, FRAME_HEADER_SIZE, MSG_DONTWAIT), FRAME_HEADER_SIZE);
	size = frame_body_size(frame);
	assert_in_range(size, 1, sizeof(frame));
	assert_int_equal(recv(peer, frame, size, MSG_DONTWAIT), size);
	request = frame_unpack(&slotd__request__descriptor, frame, size, FRAME_BODY_MAX);
	assert_int_equal(request->call_case, call);
	id = request->id;
	last.wait_timeout_ms = request->wait_timeout_ms;
	last.card_id = request->card_id;
	if (call == SLOTD__REQUEST__CALL_WAIT_CARD)
		last.except_card_id = request->wait_card->except_card_id;
	if (call == SLOTD__REQUEST__CALL_END)
		last.disposition = request->end->disposition;
	if (call == SLOTD__REQUEST__CALL_HELLO && request->hello->on_behalf_of)
		last.on_behalf_of_uid = request->hello->on_behalf_of->uid;
	frame_message_free(request);
	return id;
}

static void peer_send(const uint8_t *bytes, size_t size)
{
	assert_int_equal(send(peer, bytes, size, MSG_NOSIGNAL), size);
}

static size_t reply_pack(Slotd__Reply *reply, uint8_t *frame)
{
	Slotd__Message message = SLOTD__MESSAGE__INIT;

	message.kind_case = SLOTD__MESSAGE__KIND_REPLY;
	message.reply = reply;
	frame_pack(&message.base, frame);
	return frame_size(&message.base);
}

static void peer_reply(Slotd__Reply *reply)
{
	uint8_t frame[256];

	peer_send(frame, reply_pack(reply, frame));
}

static void peer_welcome(void)
{
	Slotd__Welcome welcome = SLOTD__WELCOME__INIT;
	Slotd__Reply reply = SLOTD__REPLY__INIT;

	while ((peer = accept(listener, NULL, NULL)) < 0)
		slotd_run_once(slotd, 10);
	welcome.version = PROTOCOL_VERSION;
	reply.id = peer_receive(SLOTD__REQUEST__CALL_HELLO);
	reply.result_case = SLOTD__REPLY__RESULT_WELCOME;
	reply.welcome = &welcome;
	peer_reply(&reply);
	slotd_dispatch(slotd);
}

/* Receives a Transmit, and packs the answer 2A 90 00 to it. */
static size_t peer_prepare_answer(uint8_t *frame)
{
	Slotd__Response response = SLOTD__RESPONSE__INIT, *list[] = { &response };
	Slotd__Responses responses = SLOTD__RESPONSES__INIT;
	Slotd__Reply reply = SLOTD__REPLY__INIT;

	response.data = (ProtobufCBinaryData){ 1, (uint8_t *)"\x2A" };
	response.sw = 0x9000;
	responses.responses = list;
	responses.n_responses = 1;
	reply.id = peer_receive(SLOTD__REQUEST__CALL_TRANSMIT);
	reply.result_case = SLOTD__REPLY__RESULT_RESPONSES;
	reply.responses = &responses;
	return reply_pack(&reply, frame);
}

static int connect_client(void **state)
{
	slotd = slotd_new(address.sun_path, NULL);
	slot = slotd_slot_new(slotd, NULL);
	assert_int_equal(slotd_connect(slotd), SLOTD_OK);
	peer_welcome();
	return 0;
}

/* No test leaves a reason to connect again, so a waiting connection would be a command resent. */
static int close_client(void **state)
{
	slotd_close(slotd);
	slotd_slot_free(slot);
	close(peer);
	assert_int_equal(accept(listener, NULL, NULL), -1);
	return 0;
}

static void assert_fails(struct slotd_request *request, enum slotd_code code,
                         enum slotd_outcome outcome)
{
	assert_int_equal(slotd_request_wait(request), code);
	assert_int_equal(slotd_request_get_error(request)->outcome, outcome);
	assert_int_equal(slotd_request_get_error(request)->repeatable,
	                 outcome == SLOTD_OUTCOME_NOT_SENT);
	assert_int_equal(slotd_request_is_repeatable(request), outcome == SLOTD_OUTCOME_NOT_SENT);
	assert_null(slotd_request_get_response(request));
	slotd_request_free(request);
}

static void an_answer_may_come_byte_by_byte(void **state)
{
	struct slotd_request *request = slotd_transmit_async(slot, APDU, 0);
	uint8_t frame[64];
	size_t size = peer_prepare_answer(frame);

	for (size_t i = 0; i < size; i++) {
		assert_false(slotd_request_is_done(request));
		peer_send(frame + i, 1);
		slotd_dispatch(slotd);
	}
	assert_int_equal(slotd_request_get_response(request)->data[0], 0x2A);
	assert_int_equal(slotd_request_get_response(request)->sw, 0x9000);
	slotd_request_free(request);
}

static void another_protocol_is_refused(void **state)
{
	struct slotd_request *request = slotd_transmit_async(slot, APDU, 0);

	peer_send(BYTES("HTTP/1.1 400 Bad Request\r\n"));
	assert_fails(request, SLOTD_ERROR_BAD_REPLY, SLOTD_OUTCOME_UNKNOWN);
}

static void success_without_a_response_is_no_success(void **state)
{
	struct slotd_request *request = slotd_transmit_async(slot, APDU, 0);
	Slotd__Reply reply = SLOTD__REPLY__INIT;

	reply.id = peer_receive(SLOTD__REQUEST__CALL_TRANSMIT);
	peer_reply(&reply);
	assert_fails(request, SLOTD_ERROR_BAD_REPLY, SLOTD_OUTCOME_UNKNOWN);
}

static void a_newer_daemon_is_understood(void **state)
{
	struct slotd_request *request = slotd_transmit_async(slot, APDU, 0);
	Slotd__Reply reply = SLOTD__REPLY__INIT;
	Slotd__Error error = SLOTD__ERROR__INIT;

	peer_send(BYTES("\0\0\0\x02\x7A\x00")); /* A kind of message in field 15. */
	error.code = 500;
	error.outcome = 9;
	error.message = (char *)"new\033[2J";
	reply.id = peer_receive(SLOTD__REQUEST__CALL_TRANSMIT);
	reply.error = &error;
	peer_reply(&reply);
	slotd_request_wait(request);
	assert_string_equal(slotd_request_get_error(request)->message, "new?[2J");
	assert_fails(request, 500, SLOTD_OUTCOME_UNKNOWN);
}

static bool peer_has_nothing_to_read(void)
{
	return recv(peer, (char[1]){ 0 }, 1, MSG_DONTWAIT) < 0;
}

static bool peer_sees_the_end(void)
{
	return recv(peer, (char[1]){ 0 }, 1, MSG_DONTWAIT) == 0;
}

/* A child holds the socket too, so closing it would not be a hang-up. */
static void a_silent_peer_is_probed_and_given_up(void **state)
{
	int release[2];

	assert_int_equal(pipe(release), 0);
	if (fork() == 0) {
		close(release[1]);
		_exit(read(release[0], (char[1]){ 0 }, 1));
	}
	slotd_set_response_timeout(slotd, 10);
	assert_fails(slotd_transmit_async(slot, APDU, 0), SLOTD_ERROR_UNRESPONSIVE,
	             SLOTD_OUTCOME_UNKNOWN);
	peer_receive(SLOTD__REQUEST__CALL_TRANSMIT);
	peer_receive(SLOTD__REQUEST__CALL_CANCEL);
	assert_true(peer_sees_the_end());
	close(release[0]);
	close(release[1]);
	wait(NULL);
}

static void a_command_that_is_given_up_before_it_leaves_is_never_sent(void **state)
{
	struct slotd_request *request;

	close(peer);
	request = slotd_transmit_async(slot, APDU, 0);
	slotd_request_free(slotd_transmit_async(slot, APDU, 0));
	slotd_request_cancel(request);
	assert_fails(request, SLOTD_ERROR_CANCELLED, SLOTD_OUTCOME_NOT_SENT);
	slotd_dispatch(slotd);
	peer = -1;
}

/* Receives a wait, and answers that the slot holds this card. */
static void peer_answer_wait(uint64_t card_id)
{
	Slotd__Reply reply = SLOTD__REPLY__INIT;
	Slotd__Slot info = SLOTD__SLOT__INIT;

	info.card_id = card_id;
	reply.id = peer_receive(SLOTD__REQUEST__CALL_WAIT_CARD);
	reply.result_case = SLOTD__REPLY__RESULT_SLOT;
	reply.slot = &info;
	peer_reply(&reply);
}

static void peer_refuse_wait_for_shutdown(void)
{
	Slotd__Reply reply = SLOTD__REPLY__INIT;
	Slotd__Error error = SLOTD__ERROR__INIT;

	error.code = SLOTD__ERROR_CODE__ERROR_SHUTDOWN;
	reply.id = peer_receive(SLOTD__REQUEST__CALL_WAIT_CARD);
	reply.error = &error;
	peer_reply(&reply);
	slotd_dispatch(slotd);
}

static void assert_succeeds(struct slotd_request *request)
{
	assert_int_equal(slotd_request_wait(request), SLOTD_OK);
	slotd_request_free(request);
}

static void a_wait_goes_to_each_new_daemon_with_the_time_that_is_left(void **state)
{
	struct slotd_request *request;

	slotd_slot_bind(slot, 7, 0);
	slotd_slot_set_wait_timeout(slot, 600000);
	request = slotd_wait_card_async(slot, SLOTD_WAIT_NEXT);
	peer_refuse_wait_for_shutdown();
	close(peer);
	peer_welcome();
	peer_receive(SLOTD__REQUEST__CALL_WAIT_CARD);
	close(peer);
	peer_welcome();
	peer_answer_wait(8);
	assert_in_range(last.wait_timeout_ms, 1, 600000 - 100);
	assert_int_equal(last.except_card_id, 7);
	assert_succeeds(request);
	assert_int_equal(slotd_slot_get_card_id(slot), 8);
}

static void a_paused_wait_ends_with_whatever_gives_it_up(void **state)
{
	struct slotd_slot *other = slotd_slot_new(slotd, NULL);
	struct slotd_request *requests[] = { slotd_wait_card_async(slot, 0),
		                             slotd_wait_removal_async(other),
		                             slotd_wait_card_async(slot, 0) };

	peer_refuse_wait_for_shutdown();
	slotd_request_cancel(requests[0]);
	peer_refuse_wait_for_shutdown();
	slotd_slot_free(other);
	peer_refuse_wait_for_shutdown();
	assert_true(peer_has_nothing_to_read());
	slotd_close(slotd);
	slotd = NULL;
	for (size_t i = 0; i < 3; i++)
		assert_fails(requests[i], SLOTD_ERROR_CANCELLED, SLOTD_OUTCOME_NOT_SENT);
}

static void a_handle_that_is_freed_while_it_waits_for_its_turn_resets_no_card(void **state)
{
	for (int commands = 0; commands <= 1; commands++) {
		struct slotd_slot *other = slotd_slot_new(slotd, NULL);
		struct slotd_request *begin = slotd_begin_async(other, 0);
		struct slotd_request *command =
			commands ? slotd_transmit_async(other, APDU, 0) : NULL;

		peer_receive(SLOTD__REQUEST__CALL_BEGIN);
		if (command)
			peer_receive(SLOTD__REQUEST__CALL_TRANSMIT);
		slotd_slot_free(other);
		for (int i = 0; i <= commands; i++)
			peer_receive(SLOTD__REQUEST__CALL_CANCEL);
		peer_receive(SLOTD__REQUEST__CALL_END);
		assert_int_equal(last.disposition, command ? SLOTD_RESET : SLOTD_LEAVE);
		slotd_request_free(command);
		slotd_request_free(begin);
	}
}

static void a_card_that_has_left_is_no_longer_passed_over_but_stays_bound(void **state)
{
	struct slotd_request *request;
	uint8_t frame[64];

	slotd_slot_bind(slot, 7, 0);
	request = slotd_wait_removal_async(slot);
	peer_answer_wait(0);
	assert_succeeds(request);
	assert_int_equal(slotd_wait_removal(slot), SLOTD_OK);

	request = slotd_transmit_async(slot, APDU, 0);
	peer_send(frame, peer_prepare_answer(frame));
	assert_int_equal(last.card_id, 7);
	assert_succeeds(request);

	for (uint64_t passed_over = 0; passed_over <= 8; passed_over += 8) {
		request = slotd_wait_card_async(slot, SLOTD_WAIT_NEXT);
		peer_answer_wait(8);
		assert_int_equal(last.except_card_id, passed_over);
		assert_succeeds(request);
	}
}

static void an_older_daemon_gets_no_request_on_behalf_of_another(void **state)
{
	struct slotd_request *request;

	slotd = slotd_new_on_behalf(address.sun_path, "guest", 1, 4711, 3, (uint32_t[]){ 4, 5 }, 2);
	slot = slotd_slot_new(slotd, NULL);
	request = slotd_transmit_async(slot, APDU, 0);
	peer_welcome();
	assert_int_equal(last.on_behalf_of_uid, 4711);
	assert_fails(request, SLOTD_ERROR_VERSION, SLOTD_OUTCOME_NOT_SENT);
	assert_true(peer_sees_the_end());
	close_client(state);
}

static void a_command_that_reached_nobody_goes_to_the_next_daemon(void **state)
{
	struct slotd_request *request;
	uint8_t frame[64];

	close(peer);
	request = slotd_transmit_async(slot, APDU, 0);
	slotd_dispatch(slotd);
	peer_welcome();
	peer_send(frame, peer_prepare_answer(frame));
	assert_int_equal(slotd_request_wait(request), SLOTD_OK);
	slotd_request_free(request);
}

static void count_completion(struct slotd_request *request, void *data)
{
	++*(unsigned *)data;
}

static void a_damaged_answer_completes_its_request_once(void **state)
{
	unsigned successes = 0;

	for (int round = 0; round < 1000; round++) {
		struct slotd_request *request;
		unsigned completions = 0;
		uint8_t frame[64];
		size_t size;

		connect_client(state);
		request = slotd_transmit_async(slot, APDU, 0);
		slotd_request_set_callback(request, count_completion, &completions);
		size = peer_prepare_answer(frame);
		frame[random_below(size)] ^= 1u << random_below(8);
		peer_send(frame, size);
		shutdown(peer, SHUT_WR);
		if (slotd_request_wait(request) == SLOTD_OK)
			successes += slotd_request_get_response(request) != NULL;
		else
			assert_int_equal(slotd_request_get_error(request)->outcome,
			                 SLOTD_OUTCOME_UNKNOWN);
		close_client(state);
		assert_int_equal(completions, 1);
		slotd_request_free(request);
	}
	assert_in_range(successes, 50, 500);
}

#define connected_test(name) cmocka_unit_test_setup_teardown(name, connect_client, close_client)

int main(void)
{
	const struct CMUnitTest tests[] = {
		connected_test(an_answer_may_come_byte_by_byte),
		connected_test(another_protocol_is_refused),
		connected_test(success_without_a_response_is_no_success),
		connected_test(a_newer_daemon_is_understood),
		connected_test(a_silent_peer_is_probed_and_given_up),
		connected_test(a_command_that_is_given_up_before_it_leaves_is_never_sent),
		connected_test(a_wait_goes_to_each_new_daemon_with_the_time_that_is_left),
		connected_test(a_paused_wait_ends_with_whatever_gives_it_up),
		connected_test(a_handle_that_is_freed_while_it_waits_for_its_turn_resets_no_card),
		connected_test(a_card_that_has_left_is_no_longer_passed_over_but_stays_bound),
		cmocka_unit_test(an_older_daemon_gets_no_request_on_behalf_of_another),
		connected_test(a_command_that_reached_nobody_goes_to_the_next_daemon),
		cmocka_unit_test(a_damaged_answer_completes_its_request_once),
	};

	return cmocka_run_group_tests(tests, start_listening, stop_listening);
}
