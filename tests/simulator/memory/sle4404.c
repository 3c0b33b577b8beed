/* SLE4404, type 08. No data sheet was found: the map is from a magazine article. */
#include <string.h>

#include "bit-serial.h"

enum {
	USER_CODE = 0x08,
	ERROR_COUNTER = 0x0A,
	SCRATCH_PAD = 0x0C,
	USER_MEMORY = 0x0E,
	MEMORY_CODE = 0x28,
	MEMORY_COUNTER = 0x2C,
	SIZE = 0x34,
	/* The fuse's address is unknown, so no command reaches it. */
	FUSE = SIZE,
	WRITE_ENABLE_BIT = 112,
	FREE_READ_BIT = 113, /* unconfirmed */
};

static unsigned user_memory_rights(const struct memory_card *card)
{
	if (!card->session.verified)
		return cell_bit(card, FREE_READ_BIT) ? MAY_READ : 0;
	return cell_bit(card, WRITE_ENABLE_BIT) ? MAY_READ | MAY_WRITE : MAY_READ;
}

static unsigned sle4404_rights(const struct memory_card *card, size_t address)
{
	unsigned with_code = card->session.verified ? MAY_CHANGE : 0;
	bool fuse_intact = card->cells[FUSE];

	if (address < USER_CODE)
		return MAY_READ;
	if (address < ERROR_COUNTER)
		return (fuse_intact ? MAY_READ : 0) | with_code;
	if (address < SCRATCH_PAD)
		return MAY_READ | MAY_WRITE | with_code;
	if (address < USER_MEMORY)
		return MAY_READ | with_code;
	if (address < MEMORY_CODE)
		return user_memory_rights(card);
	if (address < MEMORY_COUNTER)
		return fuse_intact ? MAY_READ | MAY_WRITE | with_code : 0;
	return MAY_READ | MAY_WRITE;
}

static uint16_t sle4404_read(struct memory_card *card, const struct command *command,
                             struct memory_reply *reply)
{
	serial_read(card, sle4404_rights, command, reply);
	return STATUS_OK;
}

static uint16_t sle4404_write(struct memory_card *card, const struct command *command,
                              struct memory_reply *reply)
{
	for (size_t i = 0; i < command->length; i++)
		serial_write_byte(card, sle4404_rights, command->p2 + i, command->data[i]);
	return STATUS_OK;
}

/* The manual's "typical" address 02 lies in the issuer's ROM, where this does nothing. */
static uint16_t sle4404_erase(struct memory_card *card, const struct command *command,
                              struct memory_reply *reply)
{
	serial_erase_word(card, sle4404_rights, command->p2);
	return STATUS_OK;
}

static uint16_t sle4404_present(struct memory_card *card, const struct command *command,
                                struct memory_reply *reply)
{
	struct presentation code;

	if (!serial_present(card, sle4404_rights, command, &code))
		return STATUS_NO_RETRIES;
	if (code.address == USER_CODE)
		serial_verify_access_code(card, &code);
	else if (code.address == MEMORY_CODE && code.length == MEMORY_COUNTER - MEMORY_CODE &&
	         code.matched && code.paid && card->session.verified)
		cells_fill(card, USER_MEMORY, MEMORY_CODE - USER_MEMORY, 0xFF);
	return STATUS_OK;
}

static void sle4404_format(struct memory_card *card)
{
	static const uint8_t made_up_issuer[] = { 0x23, 0x00, 0x44, 0x04, 0x00, 0x00, 0x00, 0x01 };

	memcpy(card->cells, made_up_issuer, sizeof(made_up_issuer));
	card->cells[FUSE] = 0x00;
}

static bool sle4404_retry_counter(const struct memory_card *card, struct retry_counter *counter)
{
	*counter = (struct retry_counter){ ERROR_COUNTER, 0x0F, clear_lowest_one };
	return true;
}

static bool set_mode(struct memory_card *card, const char *value, struct memory_error *error)
{
	bool issued;

	if (!option_mode(value, &issued, error))
		return false;
	card->cells[FUSE] = issued ? 0x00 : 0xFF;
	return true;
}

static const struct chip_option options[] = {
	{ "mode", set_mode },
	{ "tries", option_set_tries },
	{ 0 },
};

static const struct field fields[] = {
	{ "header", 0, 4 },
	{ "code", USER_CODE, 2 },
	{ "error_counter", ERROR_COUNTER, 1 },
	{ "memory_code", MEMORY_CODE, 4 },
	{ "erase_counter", MEMORY_COUNTER, 8 },
	{ "fuses", FUSE, 1, true },
	{ 0 },
};

static const struct part parts[] = {
	{ "sle4404", SIZE, fields, options, .cycle_us = 5000 },
	{ 0 },
};

static const struct instruction instructions[] = {
	{ 0xB0, 0xB0, FETCHES | ZERO_P1, 1, 255, sle4404_read },
	{ 0xD0, 0xD0, SENDS | ZERO_P1, 1, 255, sle4404_write },
	{ 0xD2, 0xD2, ZERO_P1, 0, 0, sle4404_erase },
	{ 0x20, 0x20, SENDS, 2, 4, sle4404_present },
	{ 0 },
};

const struct family sle4404_family = {
	.type = TYPE_SLE4404,
	.byte_us = SYNCHRONOUS_BYTE_US,
	.parts = parts,
	.instructions = instructions,
	.format = sle4404_format,
	.retry_counter = sle4404_retry_counter,
};
