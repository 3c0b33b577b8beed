/* T=1 on a line that damages and loses blocks, against a card that echoes what it is sent. */
#include "../hex.h"
#include "card/t1.h"

#define MESSAGE_MAX 1200
#define STEPS_MAX 20000

struct block {
	uint8_t pcb;
	uint8_t size;
	uint8_t information[T1_INFORMATION_MAX];
};

static struct {
	bool crc;
	uint8_t initial_ifsc, ifsc, ifsd;
	bool send_number, receive_number;
	uint8_t message[MESSAGE_MAX];
	size_t received, echoed, echo_size;
	struct block last_information, request;
	bool unacknowledged; /* last_information */
	bool requesting;
	unsigned executions;
} card;

static size_t add_epilogue(uint8_t *bytes, size_t size)
{
	uint16_t crc = 0xFFFF;

	if (!card.crc) {
		bytes[size] = xor_of(bytes, size);
		return size + 1;
	}
	for (size_t i = 0; i < size; i++) {
		uint8_t x = bytes[i] ^ crc;

		x ^= x << 4;
		crc = crc >> 8 ^ x << 8 ^ x << 3 ^ x >> 4;
	}
	bytes[size] = crc >> 8;
	bytes[size + 1] = crc;
	return size + 2;
}

static struct block ready(uint8_t error)
{
	return (struct block){ 0x80 | card.receive_number << 4 | error };
}

static struct block echo_next_part(void)
{
	struct block *block = &card.last_information;
	size_t rest = card.echo_size - card.echoed;

	/* The card may first ask for time, or for another block size. */
	card.requesting = random_below(6) == 0;
	if (card.requesting) {
		card.request = (struct block){ random_below(2) ? 0xC1 : 0xC3,
			                       1,
			                       { 1 + random_below(254) } };
		return card.request;
	}
	block->size = rest < card.ifsd ? rest : card.ifsd;
	block->pcb = card.send_number << 6 | (block->size < rest) << 5;
	memcpy(block->information, card.message + card.echoed, block->size);
	card.echoed += block->size;
	card.send_number = !card.send_number;
	card.unacknowledged = true;
	return *block;
}

static struct block on_information(const struct block *in)
{
	assert_false(card.requesting);
	assert_int_equal(in->pcb >> 6, card.receive_number);
	assert_in_range(in->size, 1, card.ifsc);
	assert_true(card.received + in->size <= MESSAGE_MAX);
	memcpy(card.message + card.received, in->information, in->size);
	card.received += in->size;
	card.receive_number = !card.receive_number;
	card.unacknowledged = false;
	if (in->pcb & 0x20)
		return ready(0);
	card.executions++;
	card.echo_size = card.received;
	card.received = card.echoed = 0;
	return echo_next_part();
}

static struct block on_ready(const struct block *in)
{
	if (card.requesting)
		return card.request;
	if (card.unacknowledged && (in->pcb >> 4 & 1) != card.send_number)
		return card.last_information;
	return card.echoed < card.echo_size ? echo_next_part() : ready(0);
}

static void start_afresh(void)
{
	card.ifsc = card.initial_ifsc;
	card.ifsd = 32;
	card.send_number = card.receive_number = card.unacknowledged = card.requesting = false;
	card.received = card.echoed = card.echo_size = 0;
}

static struct block on_supervisory(struct block *in)
{
	if (in->pcb & 0x20) {
		assert_true(card.requesting);
		assert_int_equal(in->pcb, card.request.pcb | 0x20);
		assert_int_equal(in->information[0], card.request.information[0]);
		if (in->pcb == 0xE1)
			card.ifsc = in->information[0];
		return echo_next_part();
	}
	if (in->pcb == 0xC0)
		start_afresh();
	else
		card.ifsd = in->information[0];
	in->pcb |= 0x20;
	return *in;
}

static struct block card_answer(const struct reader_command *command, bool damaged)
{
	struct block in = { command->data[1], command->data[2] };
	uint8_t again[T1_BLOCK_MAX];

	memcpy(again, command->data, 3 + in.size);
	assert_int_equal(command->size, add_epilogue(again, 3 + in.size));
	assert_memory_equal(command->data, again, command->size);
	memcpy(in.information, command->data + 3, in.size);
	if (damaged)
		return card.requesting ? card.request : ready(1);
	if (in.pcb >= 0xC0)
		return on_supervisory(&in);
	return in.pcb >= 0x80 ? on_ready(&in) : on_information(&in);
}

/* `noise` is the share of blocks, in percent, that suffer in each direction. */
static enum step carry(struct t1_exchange *exchange, struct operation *operation, unsigned noise)
{
	struct block out = card_answer(&operation->command, random_below(100) < noise);
	uint8_t bytes[T1_BLOCK_MAX] = { 0, out.pcb, out.size };
	struct reader_reply reply = { .data = bytes };

	operation_mark_sent(operation);
	memcpy(bytes + 3, out.information, out.size);
	reply.size = add_epilogue(bytes, 3 + out.size);
	if (random_below(100) < noise) {
		bytes[random_below(reply.size)] ^= 1 << random_below(8);
		reply.failed = random_below(2);
		reply.slot_error = random_below(2) ? SLOT_ERROR_MUTE : SLOT_ERROR_PARITY;
	}
	return t1_step(exchange, operation, &reply);
}

static void reset_card(struct t1_link *link)
{
	struct reader_traits reader = { .max_ifsd = 254, .max_block = 54 + random_below(220) };
	struct operation operation = { 0 };
	struct t1_exchange exchange;

	card.crc = random_below(2);
	card.initial_ifsc = 1 + random_below(254);
	start_afresh();
	t1_link_init(link, &(struct atr){ .t1_ifsc = card.ifsc, .t1_crc = card.crc }, &reader);
	t1_announce_ifsd(&exchange, &operation, link);
	assert_int_equal(carry(&exchange, &operation, 0), STEP_DONE);
}

static struct operation echo(struct t1_link *link, unsigned noise)
{
	size_t size = 1 + random_below(random_below(2) ? MESSAGE_MAX : 40);
	uint8_t *apdu = random_bytes(size);
	struct operation operation = { 0 };
	struct buffer response = { 0 };
	struct t1_exchange exchange;
	enum step step =
		t1_send_apdu(&exchange, &operation, link, &(struct apdu){ apdu, size }, &response);

	card.executions = 0;
	for (int steps = 0; step == STEP_SEND; steps++) {
		assert_true(steps < STEPS_MAX);
		step = carry(&exchange, &operation, noise);
	}
	assert_int_equal(step == STEP_FAILED, operation.failure.code != ERROR_NONE);
	if (step == STEP_DONE) {
		assert_int_equal(card.executions, 1);
		assert_int_equal(response.size, size);
		assert_memory_equal(response.data, apdu, size);
	}
	assert_in_range(card.executions, 0, operation.failure.outcome != OUTCOME_NOT_SENT);
	buffer_done(&response);
	free(apdu);
	return operation;
}

static void a_command_runs_at_most_once_and_its_outcome_is_true(void **state)
{
	unsigned answered = 0, resynchronised = 0, reset = 0, not_sent = 0;
	struct t1_link link;

	reset_card(&link);
	for (int round = 0; round < 6000; round++) {
		struct operation operation = echo(&link, 1 + random_below(30));

		answered += !operation.failure.code;
		resynchronised += operation.failure.code && !operation.needs_reset;
		reset += operation.needs_reset;
		not_sent += operation.failure.outcome == OUTCOME_NOT_SENT;
		if (operation.needs_reset)
			reset_card(&link);
		else if (random_below(4) == 0)
			assert_int_equal(echo(&link, 0).failure.code, ERROR_NONE);
	}
	assert_true(answered > 3000 && resynchronised > 100 && reset > 20 && not_sent > 100);
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test(a_command_runs_at_most_once_and_its_outcome_is_true),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
