/* Runs the ACI_* commands (ACR30 manual, 3.3) as libslotd's memory operations. */
#include "acr30.h"

#include <string.h>

#include "card-type.h"
#include "card.h"
#include "slotd-acr30.h"

#define HEADER_SIZE 5
#define CODE_SIZE_MAX 3
#define EMPTY_ATR_SIZE 2
#define TRANSPORT_TRIES_ADDRESS 9
/* The manual's commands have no confirmation: a program that sends one means it. */
#define AS_TOLD (SLOTD_MEMORY_IRREVERSIBLE | SLOTD_MEMORY_LAST_TRY)

struct command {
	struct slotd_slot *slot;
	struct slotd_memory memory;
	uint8_t mode; /* P1, where it is not part of the address. */
	uint32_t address;
	uint8_t length;
	const uint8_t *data;
	unsigned atr_flag;
};

static struct command command_of(const struct call *call)
{
	const uint8_t *bytes = call->input;

	return (struct command){
		.slot = call->card->slot,
		.memory = { call->type->chip },
		.mode = bytes[2],
		.address = call->type->is_counter ? bytes[3] : bytes[2] << 8 | bytes[3],
		.length = bytes[4],
		.data = bytes + HEADER_SIZE,
		/* A real SLE4428 was seen with the ATR 3B 00, which tells nothing. */
		.atr_flag =
			call->card->reader.atr_size == EMPTY_ATR_SIZE ? SLOTD_MEMORY_IGNORE_ATR : 0,
	};
}

static LONG fetch(struct call *call)
{
	struct command command = command_of(call);

	return card_await_command(
		call, slotd_memory_read_async(command.slot, &command.memory, command.address,
	                                      command.length,
	                                      SLOTD_MEMORY_REVEAL_CODES | command.atr_flag));
}

static LONG compare_with_command(struct call *call)
{
	const struct slotd_memory_result *read = slotd_request_get_memory_result(call->request);
	struct command command = command_of(call);

	if (read->size != command.length || memcmp(read->data, command.data, read->size) != 0)
		return SCARD_E_NOT_TRANSACTED;
	for (uint32_t i = 0; i < read->size; i++)
		if (slotd_memory_is_hidden(read, command.address + i))
			return SCARD_E_NOT_TRANSACTED;
	return SCARD_S_SUCCESS;
}

/*
 * slotd skips a try counter or a code to keep the card usable. The manual has no such result, so
 * the write counts as a success only if the card holds the data anyway.
 */
static LONG confirm_skipped(struct call *call)
{
	if (slotd_request_get_memory_result(call->request)->skipped == 0)
		return SCARD_S_SUCCESS;
	return call_then(call, fetch(call), compare_with_command);
}

static LONG store(struct call *call, uint32_t address, const uint8_t *data, size_t size,
                  unsigned flags)
{
	struct command command = command_of(call);
	struct slotd_request *request =
		slotd_memory_write_async(command.slot, &command.memory, address, data, size,
	                                 AS_TOLD | command.atr_flag | flags);

	return call_then(call, card_await_command(call, request), confirm_skipped);
}

/*
 * The reply is the data, and then a protection bit for each byte that has one. The first byte's is
 * the lowest bit, and 0 means protected (3.3.3.1).
 */
static LONG add_data(struct call *call)
{
	const struct slotd_memory_result *read = slotd_request_get_memory_result(call->request);
	struct command command = command_of(call);
	uint32_t end = command.address + command.length;

	output_add(&call->output, read->data, read->size);
	if (end > call->type->protectable)
		end = call->type->protectable;
	for (uint32_t first = command.address; first < end; first += 8) {
		uint8_t bits = 0xFF;

		for (uint32_t i = 0; i < 8 && first + i < end; i++)
			if (slotd_memory_is_protected(read, first + i))
				bits &= ~(1U << i);
		output_add(&call->output, &bits, 1);
	}
	return SCARD_S_SUCCESS;
}

/* On these chips a 1 leaves its bit as it is (3.3.1.2), while libslotd takes the wanted value. */
static LONG write_counter(struct call *call)
{
	const struct slotd_memory_result *read = slotd_request_get_memory_result(call->request);
	struct command command = command_of(call);

	if (read->size != 1)
		return SCARD_F_COMM_ERROR;
	return store(call, command.address, &(uint8_t){ read->data[0] & command.data[0] }, 1,
	             command.mode == ACM_WRITEC ? SLOTD_MEMORY_CARRY : 0);
}

static LONG write_next_page(struct call *call)
{
	struct command command = command_of(call);
	const uint8_t *data = command.data + call->written;
	uint32_t address = command.address + call->written;
	uint32_t size = command.length - call->written;
	uint32_t page = call->type->safe_page;

	if (size == 0)
		return SCARD_S_SUCCESS;
	if (page && size > page - address % page)
		size = page - address % page;
	call->written += size;
	return call_then(call, store(call, address, data, size, 0), write_next_page);
}

static LONG run_write(struct call *call)
{
	struct command command = command_of(call);

	if (!call->type->is_counter)
		return write_next_page(call);
	if (command.length != 1 || command.mode > ACM_WRITEC)
		return SCARD_E_INVALID_PARAMETER;
	return call_then(call, fetch(call), write_counter);
}

static LONG run_protect(struct call *call)
{
	struct command command = command_of(call);

	if (!call->type->protectable)
		return SCARD_E_UNSUPPORTED_FEATURE;
	return card_await_command(call, slotd_memory_protect_async(command.slot, &command.memory,
	                                                           command.address, command.length,
	                                                           command.data,
	                                                           AS_TOLD | command.atr_flag));
}

/* The error counter has a bit for each try left, and a chip hides its code as zeros (3.3.3.4). */
static LONG add_verdict(struct call *call)
{
	static const uint8_t hidden[CODE_SIZE_MAX];
	const struct slotd_memory_result *verdict;
	struct command command = command_of(call);
	enum slotd_code code = call_code(call);
	uint32_t tries;

	if (call->result != SCARD_S_SUCCESS && code != SLOTD_ERROR_WRONG_CODE &&
	    code != SLOTD_ERROR_CARD_LOCKED)
		return call->result;
	verdict = slotd_request_get_memory_result(call->request);
	tries = verdict && verdict->tries_count > 0 ? verdict->tries[0]->left : 0;
	output_add_big_endian(&call->output, tries < 8 ? (1U << tries) - 1 : 0xFF, 1);
	output_add(&call->output, code == SLOTD_OK ? command.data : hidden, command.length);
	return SCARD_S_SUCCESS;
}

static LONG present_code(struct call *call)
{
	struct command command = command_of(call);
	struct slotd_memory_code code = { NULL, command.data, command.length };
	struct slotd_memory memory = { command.memory.chip, &code, 1 };
	LONG result;

	call->card->holds_code = true;
	result = card_await_command(
		call,
		slotd_memory_present_code_async(command.slot, &memory, AS_TOLD | command.atr_flag));
	/* If the reply has an error counter, a refused code is an answer and not a failure. */
	return call->type->is_counter ? result : call_finally(call, result, add_verdict);
}

static LONG run_present(struct call *call)
{
	const struct card_type *type = call->type;
	struct command command = command_of(call);

	if (!type->code_size)
		return SCARD_E_UNSUPPORTED_FEATURE;
	if (command.length != type->code_size ||
	    (type->is_counter && command.address != TRANSPORT_TRIES_ADDRESS))
		return SCARD_E_INVALID_PARAMETER;
	return call_then(call, card_take_turn(call), present_code);
}

static LONG run_change_code(struct call *call)
{
	struct command command = command_of(call);
	struct slotd_memory_code code = { NULL, command.data, command.length };

	if (!call->type->changes_code)
		return SCARD_E_UNSUPPORTED_FEATURE;
	return card_await_command(call, slotd_memory_change_code_async(command.slot,
	                                                               &command.memory, &code,
	                                                               AS_TOLD | command.atr_flag));
}

bool acr30_recognize(struct call *call)
{
	const uint8_t *bytes = call->input;

	if (call->input_size < 2 || bytes[0] != 0 || bytes[1] < ACI_READ || bytes[1] > ACI_WRITEP)
		return false;
	call->type = card_types_find(call->card->types, &call->card->reader);
	return call->type;
}

LONG acr30_transmit(struct call *call)
{
	uint8_t instruction = call->input[1];
	uint8_t length = call->input_size < HEADER_SIZE ? 0 : command_of(call).length;

	if (length == 0 || call->input_size - HEADER_SIZE != (instruction == ACI_READ ? 0 : length))
		return SCARD_E_INVALID_PARAMETER;

	switch (instruction) {
	case ACI_READ:
		return call_then(call, fetch(call), add_data);
	case ACI_WRITE:
		return run_write(call);
	case ACI_WRITEP:
		return run_protect(call);
	case ACI_PCODE:
		return run_present(call);
	default:
		return run_change_code(call);
	}
}
