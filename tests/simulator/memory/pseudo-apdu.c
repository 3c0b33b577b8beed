/* The pseudo-APDUs of ACS's CCID readers (ACR38x manual, 9.3): checking and dispatching them. */
#include <assert.h>
#include <string.h>

#include "chip.h"

#define HEADER_LENGTH 5

enum {
	INS_SELECT_PAGE_SIZE = 0x01,
	INS_PRESENT_CODE = 0x20,
	INS_AUTHENTICATE = 0x84,
	INS_SELECT_CARD_TYPE = 0xA4,
	INS_WRITE = 0xD0,
};

void reply_append(struct memory_reply *reply, uint8_t byte)
{
	assert(reply->length < sizeof(reply->bytes));
	reply->bytes[reply->length++] = byte;
}

size_t command_address(const struct command *command)
{
	return (size_t)command->p1 << 8 | command->p2;
}

static uint16_t instruction_check(const struct instruction *instruction,
                                  const struct command *command)
{
	bool sends = instruction->flags & SENDS;

	if (sends != (command->data != NULL) || command->length < instruction->min_length ||
	    command->length > instruction->max_length)
		return STATUS_WRONG_LENGTH;
	if (((instruction->flags & ZERO_P1) && command->p1) ||
	    ((instruction->flags & ZERO_P2) && command->p2))
		return STATUS_WRONG_PARAMETERS;
	return STATUS_OK;
}

static bool chip_understands(const struct memory_card *card, enum card_type type)
{
	if (card->contacts_open)
		return false;
	if (type <= TYPE_I2C_LONG)
		return card->family->type <= TYPE_I2C_LONG;
	return card->family->type == type;
}

/*
 * Inferred: a chip ignores a foreign protocol and its data line stays high. The two-wire buses of
 * types 01 to 04 miss their acknowledge; the other types have none, and see bytes of FF.
 */
static uint16_t run_without_chip(enum card_type type, const struct instruction *instruction,
                                 const struct command *command, struct memory_reply *reply)
{
	if (type <= TYPE_AT88SC1608)
		return STATUS_MUTE;
	if (instruction->flags & FETCHES)
		while (reply->length < command->length)
			reply_append(reply, 0xFF);
	if (command->ins == INS_PRESENT_CODE && type <= TYPE_SLE4442)
		return STATUS_OK | 0xFF;
	return command->ins == INS_AUTHENTICATE ? STATUS_CERTIFICATE_READY : STATUS_OK;
}

/* How many of the command's bytes cross the contacts before they open. */
static size_t bytes_in_contact(struct memory_card *card, const struct command *command)
{
	size_t length = command->length ? command->length : 1, left = card->bytes_until_open;

	if (left == 0)
		return SIZE_MAX;
	card->bytes_until_open = left > length ? left - length : 0;
	return left > length ? SIZE_MAX : left - 1;
}

/*
 * Runs a command during which the contacts open. The rest of a read is FF. A chip without pages
 * keeps the bytes of a write that came before.
 */
static uint16_t run_until_open(struct memory_card *card, enum card_type type,
                               const struct instruction *instruction, const struct command *command,
                               size_t length, struct memory_reply *reply)
{
	bool bytewise = command->ins == INS_WRITE && type > TYPE_AT88SC1608 && type != TYPE_SLE4406;
	struct command part = *command;
	uint16_t status = STATUS_OK;

	part.length = length;
	if (length > 0 && (bytewise || (instruction->flags & FETCHES)))
		instruction->run(card, bytewise ? &part : command, reply);
	card_open_contacts(card);
	if (length > 0 && (instruction->flags & FETCHES))
		memset(reply->bytes + length, 0xFF, reply->length - length);
	else
		status = run_without_chip(type, instruction, command, reply);
	card->contacts_open = !card->contacts_bounce;
	return status;
}

uint16_t card_run(struct memory_card *card, enum card_type type, const struct command *command,
                  struct memory_reply *reply)
{
	const struct family *family = family_of_type(type);
	const struct instruction *instruction = family->instructions;
	uint16_t status;
	size_t length;

	while (instruction->run &&
	       (command->ins < instruction->first_ins || command->ins > instruction->last_ins))
		instruction++;
	if (!instruction->run)
		return STATUS_UNKNOWN_INSTRUCTION;
	status = instruction_check(instruction, command);
	if (status != STATUS_OK)
		return status;

	card->counters.busy_us += (uint64_t)family->byte_us * command->length;
	if (!chip_understands(card, type))
		return run_without_chip(type, instruction, command, reply);
	length = bytes_in_contact(card, command);
	if (length != SIZE_MAX)
		return run_until_open(card, type, instruction, command, length, reply);
	return instruction->run(card, command, reply);
}

/* The reader cannot tell whether the type suits the chip. */
static uint16_t select_card_type(struct memory_card *card, uint16_t reader_types, uint8_t type)
{
	if (!family_of_type(type) || !(reader_types >> type & 1))
		return STATUS_UNSUPPORTED;
	card_reset(card);
	card->selected_type = type;
	if (type == TYPE_AT88SC153 || type == TYPE_AT88SC1608)
		card->reader_page = family_of_type(type)->parts->page;
	return STATUS_OK;
}

static uint16_t select_page_size(struct memory_card *card, uint8_t exponent)
{
	if (exponent < 3 || exponent > 7)
		return STATUS_WRONG_DATA;
	card->reader_page = 1U << exponent;
	return STATUS_OK;
}

static uint16_t run_selection(struct memory_card *card, uint16_t reader_types,
                              const struct command *command)
{
	static const struct instruction form = { 0, 0, SENDS | ZERO_P1_P2, 1, 1 };
	uint16_t status = instruction_check(&form, command);

	if (status != STATUS_OK)
		return status;
	if (command->ins == INS_SELECT_CARD_TYPE)
		return select_card_type(card, reader_types, command->data[0]);
	return select_page_size(card, command->data[0]);
}

static uint16_t run_apdu(struct memory_card *card, uint16_t reader_types, const uint8_t *apdu,
                         size_t length, struct memory_reply *reply)
{
	struct command command;

	/* Any other class goes to the contacts as T=0, where no memory chip answers. */
	if (!card->powered || length == 0 || apdu[0] != 0xFF)
		return STATUS_MUTE;
	if (length < HEADER_LENGTH)
		return STATUS_WRONG_LENGTH;
	command = (struct command){ apdu[1], apdu[2], apdu[3], apdu[4] };
	if (length > HEADER_LENGTH) {
		if (length - HEADER_LENGTH != command.length)
			return STATUS_WRONG_LENGTH;
		command.data = apdu + HEADER_LENGTH;
	}

	if (command.ins == INS_SELECT_CARD_TYPE || command.ins == INS_SELECT_PAGE_SIZE)
		return run_selection(card, reader_types, &command);
	if (card->selected_type == TYPE_NONE)
		return STATUS_WRONG_STATE;
	return card_run(card, card->selected_type, &command, reply);
}

enum memory_outcome memory_card_apdu(struct memory_card *card, uint16_t reader_types,
                                     const uint8_t *apdu, size_t length, struct memory_reply *reply)
{
	card_begin_command(card, reply);
	reply->status = run_apdu(card, reader_types, apdu, length, reply);
	if (!card_end_command(card)) {
		*reply = (struct memory_reply){ 0 };
		return MEMORY_TORN;
	}
	if (reply->status == STATUS_MUTE)
		return MEMORY_MUTE;
	reply_append(reply, reply->status >> 8);
	reply_append(reply, reply->status & 0xFF);
	return MEMORY_ANSWERED;
}
