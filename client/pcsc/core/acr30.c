/* Runs the ACI_* commands (ACR30 manual, 3.3) as libslotd's memory operations. */
#include "acr30.h"

#include "slotd-acr30.h"

#define HEADER_SIZE 5
#define CODE_SIZE_MAX 3
#define TRANSPORT_TRIES_ADDRESS 9
/* The manual has no way to ask twice: a program that sends the command means it. */
#define AS_TOLD (SLOTD_MEMORY_IRREVERSIBLE | SLOTD_MEMORY_LAST_TRY)

struct command {
	struct card *card;
	const struct card_type *type;
	struct slotd_memory memory;
	uint8_t mode; /* P1, where it is not part of the address. */
	uint32_t address;
	uint8_t length;
	const uint8_t *data;
	struct output *output;
};

static void memory_result_free(const struct slotd_memory_result **result)
{
	slotd_result_free(*result);
}

#define AUTO_RESULT __attribute__((cleanup(memory_result_free))) const struct slotd_memory_result *

static LONG fetch(const struct command *command, const struct slotd_memory_result **ret)
{
	struct card *card = command->card;

	return card_command_result(card, slotd_memory_read(card->slot, &command->memory,
	                                                   command->address, command->length,
	                                                   SLOTD_MEMORY_REVEAL_CODES, ret));
}

static LONG store(const struct command *command, uint32_t address, const uint8_t *data, size_t size,
                  unsigned flags)
{
	struct card *card = command->card;

	return card_command_result(card, slotd_memory_write(card->slot, &command->memory, address,
	                                                    data, size, AS_TOLD | flags, NULL));
}

/* A bit for each byte read that has one, the first in the lowest; 0 means protected (3.3.3.1). */
static void add_protection(const struct command *command, const struct slotd_memory_result *read)
{
	uint32_t end = command->address + command->length;

	if (end > command->type->protectable)
		end = command->type->protectable;
	for (uint32_t first = command->address; first < end; first += 8) {
		uint8_t bits = 0xFF;

		for (uint32_t i = 0; i < 8 && first + i < end; i++)
			if (slotd_memory_is_protected(read, first + i))
				bits &= ~(1U << i);
		output_add(command->output, &bits, 1);
	}
}

static LONG run_read(const struct command *command)
{
	AUTO_RESULT read = NULL;
	LONG result = fetch(command, &read);

	if (result == SCARD_S_SUCCESS) {
		output_add(command->output, read->data, read->size);
		add_protection(command, read);
	}
	return result;
}

/* On these chips a 1 leaves its bit as it is (3.3.1.2), while libslotd takes the wanted value. */
static LONG write_counter(const struct command *command)
{
	AUTO_RESULT read = NULL;
	LONG result;

	if (command->length != 1 || command->mode > ACM_WRITEC)
		return SCARD_E_INVALID_PARAMETER;
	result = fetch(command, &read);
	if (result != SCARD_S_SUCCESS)
		return result;
	if (read->size != 1)
		return SCARD_F_COMM_ERROR;
	return store(command, command->address, &(uint8_t){ read->data[0] & command->data[0] }, 1,
	             command->mode == ACM_WRITEC ? SLOTD_MEMORY_CARRY : 0);
}

static LONG run_write(const struct command *command)
{
	uint32_t page = command->type->safe_page;
	LONG result = SCARD_S_SUCCESS;

	if (command->type->is_counter)
		return write_counter(command);
	for (uint32_t done = 0, size; done < command->length && result == SCARD_S_SUCCESS;
	     done += size) {
		uint32_t address = command->address + done;

		size = command->length - done;
		if (page && size > page - address % page)
			size = page - address % page;
		result = store(command, address, command->data + done, size, 0);
	}
	return result;
}

static LONG run_protect(const struct command *command)
{
	struct card *card = command->card;

	if (!command->type->protectable)
		return SCARD_E_UNSUPPORTED_FEATURE;
	return card_command_result(card, slotd_memory_protect(card->slot, &command->memory,
	                                                      command->address, command->length,
	                                                      command->data, AS_TOLD, NULL));
}

/* The error counter has a bit for each try left, and a chip hides its code as zeros (3.3.3.4). */
static void add_verdict(const struct command *command, const struct slotd_memory_result *verdict,
                        bool accepted)
{
	static const uint8_t hidden[CODE_SIZE_MAX];
	uint32_t tries = verdict && verdict->tries_count > 0 ? verdict->tries[0]->left : 0;

	output_add_big_endian(command->output, tries < 8 ? (1U << tries) - 1 : 0xFF, 1);
	output_add(command->output, accepted ? command->data : hidden, command->length);
}

static LONG run_present(const struct command *command)
{
	struct slotd_memory_code code = { NULL, command->data, command->length };
	struct slotd_memory memory = { command->memory.chip, &code, 1 };
	struct card *card = command->card;
	AUTO_RESULT verdict = NULL;
	enum slotd_code outcome;
	LONG result;

	if (!command->type->code_size)
		return SCARD_E_UNSUPPORTED_FEATURE;
	if (command->length != command->type->code_size ||
	    (command->type->is_counter && command->address != TRANSPORT_TRIES_ADDRESS))
		return SCARD_E_INVALID_PARAMETER;
	result = card_take_turn(card);
	if (result != SCARD_S_SUCCESS)
		return result;
	card->holds_code = true;

	outcome = slotd_memory_present_code(card->slot, &memory, AS_TOLD, &verdict);
	/* Where the reply has a counter, a refusal is an answer. */
	if (command->type->is_counter ||
	    (outcome != SLOTD_ERROR_WRONG_CODE && outcome != SLOTD_ERROR_CARD_LOCKED))
		result = card_command_result(card, outcome);
	if (result == SCARD_S_SUCCESS && !command->type->is_counter)
		add_verdict(command, verdict, outcome == SLOTD_OK);
	return result;
}

static LONG run_change_code(const struct command *command)
{
	struct slotd_memory_code code = { NULL, command->data, command->length };
	struct card *card = command->card;

	if (!command->type->changes_code)
		return SCARD_E_UNSUPPORTED_FEATURE;
	return card_command_result(
		card, slotd_memory_change_code(card->slot, &command->memory, &code, AS_TOLD, NULL));
}

const struct card_type *acr30_recognize(const struct card *card, const uint8_t *bytes)
{
	if (bytes[0] != 0 || bytes[1] < ACI_READ || bytes[1] > ACI_WRITEP)
		return NULL;
	return card_type_of(&card->reader);
}

LONG acr30_transmit(struct card *card, const struct card_type *type, const uint8_t *bytes,
                    size_t size, struct output *output)
{
	struct command command = { card, type, { type->chip }, .output = output };
	uint8_t instruction = bytes[1];

	if (size < HEADER_SIZE)
		return SCARD_E_INVALID_PARAMETER;
	command.mode = bytes[2];
	command.address = type->is_counter ? bytes[3] : bytes[2] << 8 | bytes[3];
	command.length = bytes[4];
	command.data = bytes + HEADER_SIZE;
	if (command.length == 0 ||
	    size - HEADER_SIZE != (instruction == ACI_READ ? 0 : command.length))
		return SCARD_E_INVALID_PARAMETER;

	switch (instruction) {
	case ACI_READ:
		return run_read(&command);
	case ACI_WRITE:
		return run_write(&command);
	case ACI_WRITEP:
		return run_protect(&command);
	case ACI_PCODE:
		return run_present(&command);
	default:
		return run_change_code(&command);
	}
}
