/*
 * The self-test's run of commands. Each is a SELECT, which changes nothing that a card keeps, so
 * the run is safe with any card. What the card answers does not matter, as long as it is the same
 * in every round.
 */
#include <stdlib.h>
#include <string.h>

#include "selftest/selftest.h"

#define ROUNDS 3
/* A slow card gets fewer commands, so that the whole test stays short. */
#define RUN_US_MAX 6000000
#define HEADER_SIZE 5
#define PAYMENT_DIRECTORY "1PAY.SYS.DDF01"
/* An AID that starts with F is unregistered (ISO 7816-4, 12.2.3). No card has one of all F5. */
#define ABSENT_NAME_BYTE 0xF5
#define ACR30U_LARGEST_BLOCK (3 + 128)

/*
 * The lengths of the AIDs that no card has. With 44 to 49 bytes, a command's message ends at or
 * next to the end of a USB packet at each exchange level, which some readers get wrong. The longest
 * takes several packets, and under T=1 it is chained for most readers or cards.
 */
static const uint8_t absent_sizes[] = { 16, 44, 45, 46, 47, 48, 49, 140 };

#define COMMAND_COUNT (2 + ARRAY_SIZE(absent_sizes))

struct command_apdu {
	uint8_t bytes[HEADER_SIZE + UINT8_MAX + 1];
	size_t size;
};

/* The answers themselves are not kept, since they are the card's data. */
struct answer {
	uint16_t sw;
	size_t size;
	uint32_t digest;
};

struct run {
	struct selftest *test;
	const char *step;
	struct answer answers[COMMAND_COUNT];
	uint64_t total_us, longest_us;
	unsigned count, time_requests;
};

static struct command_apdu select_command(uint8_t p1, const void *name, uint8_t size)
{
	struct command_apdu apdu = { { 0x00, 0xA4, p1, 0x00, size }, HEADER_SIZE + size + 1 };

	if (name)
		memcpy(apdu.bytes + HEADER_SIZE, name, size);
	else
		memset(apdu.bytes + HEADER_SIZE, ABSENT_NAME_BYTE, size);
	return apdu;
}

/* The first two bring data back from most cards: a bank card's directory, and the master file. */
static struct command_apdu command_at(size_t index)
{
	if (index == 0)
		return select_command(0x04, PAYMENT_DIRECTORY, strlen(PAYMENT_DIRECTORY));
	if (index == 1)
		return select_command(0x00, "\x3F\x00", 2);
	return select_command(0x04, NULL, absent_sizes[index - 2]);
}

static struct answer answer_of(const struct slotd_response *response)
{
	struct answer answer = { response->sw, response->size };

	for (size_t i = 0; i < response->size; i++)
		answer.digest = answer.digest * 31 + response->data[i];
	return answer;
}

static bool check_answer(struct run *run, size_t index, bool is_first, struct answer answer)
{
	struct answer *first = &run->answers[index];

	if (is_first)
		*first = answer;
	if (answer.sw >> 12 != 0x6 && answer.sw >> 12 != 0x9)
		step_fail(run->test, run->step, SYMPTOM_WRONG_ANSWER,
		          "an answer ends in %04X, which is no status word", answer.sw);
	else if (answer.sw != first->sw || answer.size != first->size ||
	         answer.digest != first->digest)
		step_fail(
			run->test, run->step, SYMPTOM_WRONG_ANSWER,
			"one command got different answers: %zu bytes and %04X, then %zu and %04X",
			first->size, first->sw, answer.size, answer.sw);
	else
		return true;
	return false;
}

static bool send_command(struct run *run, size_t index, bool is_first)
{
	struct cli *cli = run->test->cli;
	struct command_apdu apdu = command_at(index);
	uint64_t start_us = monotonic_us(), elapsed_us;
	const struct slotd_error *error;

	run->test->traffic.time_requests = 0;
	error = cli_await(
		cli, slotd_transmit_async(cli->slot, apdu.bytes, apdu.size, SLOTD_TRANSMIT_FOLLOW));
	/* A reader with small messages cannot carry the longer commands. */
	if (error && error->code == SLOTD_ERROR_NOT_SUPPORTED && !*error->reader_error && index > 0)
		return true;
	if (error)
		return step_fail_on(run->test, run->step, error);
	elapsed_us = monotonic_us() - start_us;
	run->count++;
	run->total_us += elapsed_us;
	run->time_requests += run->test->traffic.time_requests;
	if (elapsed_us > run->longest_us)
		run->longest_us = elapsed_us;
	if (elapsed_us / 1000 > (uint64_t)run->test->command_timeout_ms / 2) {
		step_fail(run->test, run->step, SYMPTOM_SLOW, "a SELECT took %u ms",
		          (unsigned)(elapsed_us / 1000));
		return false;
	}
	return check_answer(run, index, is_first,
	                    answer_of(slotd_request_get_response(cli->request)));
}

void check_commands(struct selftest *test, const char *step, uint32_t bit_rate)
{
	struct run run = { test, step };
	AUTO_STRING summary = NULL;
	AUTO_STRING rate = string_format("at %u bit/s", (unsigned)bit_rate);
	AUTO_STRING requests = NULL;

	for (size_t i = 0; i < ROUNDS * COMMAND_COUNT && run.total_us < RUN_US_MAX; i++)
		if (!send_command(&run, i % COMMAND_COUNT, i < COMMAND_COUNT))
			return;
	if (test->traffic.largest_block > ACR30U_LARGEST_BLOCK)
		selftest_observe(test, INFERENCE_ACR30U_BLOCK, true);

	summary =
		string_format("%u commands took %.1f ms on average and %.1f ms at most", run.count,
	                      run.total_us / 1000.0 / run.count, run.longest_us / 1000.0);
	requests = string_format("with %u requests for more time", run.time_requests);
	if (bit_rate)
		string_join(&summary, ", ", rate);
	if (run.time_requests)
		string_join(&summary, ", ", requests);
	step_pass(test, step, "%s", summary);
}
