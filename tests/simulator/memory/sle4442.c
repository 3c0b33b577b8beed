/* SLE4432, SLE4442, SLE5532 and SLE5542, type 06: 256 bytes and a separate security memory. */
#include "protected-memory.h"

enum {
	SIZE = 256,
	PROTECTABLE = 32,
	SECURITY = SIZE + PROTECTABLE / 8,
	CODE = SECURITY + 1,
	CYCLE_US = 2500,
};

static uint16_t read_protection(struct memory_card *card, const struct command *command,
                                struct memory_reply *reply)
{
	protected_append_bits(card, 0, PROTECTABLE, reply);
	return STATUS_OK;
}

static uint16_t change_code(struct memory_card *card, const struct command *command,
                            struct memory_reply *reply)
{
	if (command->p2 != CODE - SECURITY)
		return STATUS_WRONG_PARAMETERS;
	if (card->part->features & HAS_CODE)
		for (size_t i = 0; i < command->length; i++)
			protected_update(card, CODE + i, command->data[i]);
	return STATUS_OK;
}

/* A real reader takes the counter from 07 to 03. */
static const struct protected_layout layout = {
	.protectable = PROTECTABLE,
	.counter = { SECURITY, 0x07, clear_highest_one },
	.header = { 0xA2, 0x13, 0x10, 0x91, 0xFF, 0xFF, 0x81, 0x15 },
};

static const struct field open_fields[] = {
	{ "header", 0, 4 },
	{ "protection", SIZE, PROTECTABLE / 8, true },
	{ 0 },
};

static const struct field coded_fields[] = {
	{ "header", 0, 4 },
	{ "protection", SIZE, PROTECTABLE / 8, true },
	{ "error_counter", SECURITY, 1, true },
	{ "code", CODE, 3, true },
	{ 0 },
};

#define OPEN_PART(part)                                                                            \
	{                                                                                          \
		part, SIZE, open_fields, protected_open_options, 0, 0, CYCLE_US, &layout           \
	}
#define CODED_PART(part)                                                                           \
	{                                                                                          \
		part, SIZE, coded_fields, protected_coded_options, HAS_CODE, 0, CYCLE_US, &layout  \
	}

static const struct part parts[] = {
	OPEN_PART("sle4432"),
	CODED_PART("sle4442"),
	OPEN_PART("sle5532"),
	CODED_PART("sle5542"),
	{ 0 },
};

static const struct instruction instructions[] = {
	{ 0xB0, 0xB0, FETCHES | ZERO_P1, 1, 255, protected_read },
	{ 0xB1, 0xB1, FETCHES | ZERO_P1_P2, 4, 4, protected_read_counter },
	{ 0xB2, 0xB2, FETCHES | ZERO_P1_P2, 4, 4, read_protection },
	{ 0xD0, 0xD0, SENDS | ZERO_P1, 1, 255, protected_write },
	{ 0xD1, 0xD1, SENDS | ZERO_P1, 1, PROTECTABLE, protected_lock },
	{ 0xD2, 0xD2, SENDS | ZERO_P1, 3, 3, change_code },
	{ 0x20, 0x20, SENDS | ZERO_P1_P2, 3, 3, protected_present_code },
	{ 0 },
};

const struct family sle4442_family = {
	.type = TYPE_SLE4442,
	.byte_us = SYNCHRONOUS_BYTE_US,
	.parts = parts,
	.instructions = instructions,
	.format = protected_format,
	.retry_counter = protected_retry_counter,
};
