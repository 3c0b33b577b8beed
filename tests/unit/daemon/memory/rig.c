/* Stands in for the runner and the reader between the steps and a simulated chip. */
#include "rig.h"

#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#define ACS 0x072F
#define COMMANDS_MAX 20000

struct rig rig;

static uint32_t random_state;

void rig_seed(uint32_t seed)
{
	random_state = seed * 2654435761U | 1;
}

uint32_t rig_random(uint32_t limit)
{
	random_state ^= random_state << 13;
	random_state ^= random_state >> 17;
	random_state ^= random_state << 5;
	return (random_state >> 4) % limit;
}

struct memory_bytes hex(const char *text)
{
	static uint8_t buffers[16][64];
	static unsigned next;
	uint8_t *bytes = buffers[next++ % ARRAY_SIZE(buffers)];
	size_t size = strlen(text) / 2;

	assert_true(size <= sizeof(buffers[0]));
	for (size_t i = 0; i < size; i++)
		bytes[i] = strtoul((char[]){ text[2 * i], text[2 * i + 1], 0 }, NULL, 16);
	return (struct memory_bytes){ bytes, size };
}

int rig_teardown(void **state)
{
	memory_card_free(rig.simulated);
	free(rig.op);
	rig = (struct rig){ 0 };
	return 0;
}

void rig_power_cycle(void)
{
	uint8_t atr[6] = { 0x3B, 0x04 };

	memory_card_power_off(rig.simulated);
	memory_card_power_on(rig.simulated, atr + 2);
	assert_null(atr_parse(&rig.card.atr, atr, sizeof(atr)));
	rig.card.power = (struct card_power){ 0 };
}

void rig_set(const char *format, ...)
{
	struct memory_error error;
	char words[256];
	va_list list;

	va_start(list, format);
	vsnprintf(words, sizeof(words), format, list);
	va_end(list);
	for (char *rest, *word = strtok_r(words, " ", &rest); word;
	     word = strtok_r(NULL, " ", &rest))
		if (!memory_card_set(rig.simulated, word, &error))
			fail_msg("%s", error.text);
}

void rig_insert(uint16_t product_id, const char *part, const char *options)
{
	struct memory_error error;

	rig_teardown(NULL);
	rig.chip = chip_find(part);
	rig.simulated = memory_card_new(part, NULL, &error);
	assert_non_null(rig.chip);
	assert_non_null(rig.simulated);
	rig_set("%s", options);
	rig.traits =
		(struct reader_traits){ .model = model_match(ACS, product_id, 0), .max_data = 261 };
	rig.card.reader = &rig.traits;
	rig_power_cycle();
}

static void log_command(const struct reader_command *command)
{
	size_t length = strlen(rig.log);

	if (length + 2 * command->size + 5 > sizeof(rig.log))
		return;
	if (command->verb == READER_NATIVE)
		length += sprintf(rig.log + length, "%02X:", command->instruction);
	for (size_t i = 0; i < command->size; i++)
		length += sprintf(rig.log + length, "%02X", command->data[i]);
	sprintf(rig.log + length, " ");
}

static void answer_information(struct memory_reply *reply)
{
	memcpy(reply->bytes, "ACR-TEST01\xFF\xFF\x33\xFF\x00\x03\x90", 18);
	reply->length = 16;
}

static enum memory_outcome answer_native(const struct reader_command *command,
                                         struct memory_reply *reply)
{
	reply->status = 0x9000;
	if (command->instruction == 0x01) {
		answer_information(reply);
	} else if (command->instruction == 0x02) {
		rig.native_type = command->data[0];
	} else if (command->instruction == 0x80) {
		reply->length = memory_card_power_on(rig.simulated, reply->bytes) ? 4 : 0;
	} else if (command->instruction == 0x81) {
		memory_card_power_off(rig.simulated);
	} else {
		return memory_card_acr30_command(rig.simulated, rig.native_type,
		                                 command->instruction, command->data, command->size,
		                                 reply);
	}
	return MEMORY_ANSWERED;
}

static enum memory_outcome answer(const struct reader_command *command, struct memory_reply *reply)
{
	if (command->verb == READER_NATIVE)
		return answer_native(command, reply);
	if (command->data[1] != 0x09)
		return memory_card_apdu(rig.simulated, rig.traits.model->memory_types,
		                        command->data, command->size, reply);
	answer_information(reply);
	reply->length += 2;
	return MEMORY_ANSWERED;
}

/* A pulled card ends the operation without another call, as it does in the daemon. */
static enum step carry_command(struct operation *operation)
{
	struct memory_reply reply = { 0 };
	enum memory_outcome outcome;

	assert_true(++rig.commands < COMMANDS_MAX);
	rig.commits += operation->command.commits;
	log_command(&operation->command);
	operation_mark_sent(operation);
	outcome = answer(&operation->command, &reply);
	if (outcome == MEMORY_TORN)
		return operation_fail(operation, ERROR_NO_CARD, "the card was removed");
	if (rig.tamper)
		rig.tamper(&operation->command, &reply);
	operation->stop_requested |= rig.commands == rig.stop_after;
	return operation->step(operation, &(struct reader_reply){ .failed = outcome == MEMORY_MUTE,
	                                                          .slot_error = SLOT_ERROR_MUTE,
	                                                          .data = reply.bytes,
	                                                          .size = reply.length,
	                                                          .status_word = reply.status });
}

enum error rig_run(struct memory_request request)
{
	enum step step;

	rig.failure = (struct failure){ 0 };
	rig.commands = rig.commits = 0;
	rig.log[0] = '\0';
	if (!request.chip)
		request.chip = rig.chip;
	if (!memory_check_request(&request, &rig.failure))
		return rig.failure.code;

	free(rig.op);
	rig.op = calloc(1, memory_operation_size(&request));
	if (!rig.op)
		abort();
	rig.result = &rig.op->result;
	memory_operation_init(rig.op, &rig.card, &request);
	step = rig.op->operation.step(&rig.op->operation, NULL);
	while (step == STEP_SEND)
		step = carry_command(&rig.op->operation);

	rig.failure = rig.op->operation.failure;
	assert_int_equal(step == STEP_FAILED, rig.failure.code != ERROR_NONE);
	assert_true(rig.commits == 0 || memory_request_writes(&request));
	assert_true(rig.commits == 0 || rig.failure.outcome != OUTCOME_NOT_SENT);
	if (step == STEP_FAILED)
		memory_describe_progress(rig.op, &rig.failure);
	return rig.failure.code;
}

struct memory_request rig_opened(void)
{
	struct memory_request request = { .allow_irreversible = true };

	if (rig.chip->codes->name && chip_card_type(rig.chip) != 7) {
		request.codes[0].name = "";
		request.codes[0].value = hex(chip_card_type(rig.chip) == 9 ? "0F0F" : "FFFFFF");
		request.codes[0].value.size = rig.chip->codes->size;
		request.code_count = 1;
	}
	return request;
}

void rig_expect(enum error wanted, enum error got, const char *file, int line)
{
	if (got != wanted)
		fail_msg("%s:%d: the %s gave error %d, not %d: %s\nafter %s", file, line,
		         rig.chip->name, got, wanted, rig.failure.message, rig.log);
}

void rig_expect_text(const char *text, const char *part, const char *file, int line)
{
	if (!strstr(text, part))
		fail_msg("%s:%d: \"%s\" is not in \"%s\"", file, line, part, text);
}

void assert_card_holds(uint32_t address, const char *bytes)
{
	struct memory_bytes wanted = hex(bytes);
	uint8_t cells[64];

	assert_true(memory_card_peek(rig.simulated, address, cells, wanted.size));
	assert_memory_equal(cells, wanted.data, wanted.size);
}

void assert_data(const char *bytes)
{
	struct memory_bytes wanted = hex(bytes);

	assert_int_equal(rig.result->data.size, wanted.size);
	assert_memory_equal(rig.result->data.data, wanted.data, wanted.size);
}

void assert_stopped_at(uint32_t address, enum memory_cause cause, uint32_t done)
{
	assert_int_equal(rig.result->bad_address, address);
	assert_int_equal(rig.result->cause, cause);
	assert_int_equal(rig.result->done, done);
}
