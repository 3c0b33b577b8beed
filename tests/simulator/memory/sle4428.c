/* SLE4418, SLE4428, SLE5518 and SLE5528, type 05: 1 KiB that ends in the counter and the code. */
#include "protected-memory.h"

enum {
	SIZE = 1024,
	COUNTER = 0x3FD,
	CODE = 0x3FE,
	CYCLE_US = 5000,
};

static uint16_t read_protection(struct memory_card *card, const struct command *command,
                                struct memory_reply *reply)
{
	protected_append_bits(card, command_address(command), (size_t)command->length * 8, reply);
	return STATUS_OK;
}

/* Unconfirmed: the order in which the counter's bits go. */
static const struct protected_layout layout = {
	.protectable = SIZE,
	.counter = { COUNTER, 0xFF, clear_highest_one },
	.header = { 0x92, 0x23, 0x10, 0x91, 0xFF, 0xFF, 0x81, 0x13 },
};

static const struct field open_fields[] = {
	{ "header", 0, 4 },
	{ "protection", SIZE, SIZE / 8, true },
	{ 0 },
};

static const struct field coded_fields[] = {
	{ "header", 0, 4 },
	{ "protection", SIZE, SIZE / 8, true },
	{ "error_counter", COUNTER, 1 },
	{ "code", CODE, 2 },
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
	OPEN_PART("sle4418"),
	CODED_PART("sle4428"),
	OPEN_PART("sle5518"),
	CODED_PART("sle5528"),
	{ 0 },
};

static const struct instruction instructions[] = {
	{ 0xB0, 0xB0, FETCHES, 1, 255, protected_read },
	{ 0xB1, 0xB1, FETCHES | ZERO_P1_P2, 3, 3, protected_read_counter },
	{ 0xB2, 0xB2, FETCHES, 1, 32, read_protection },
	{ 0xD0, 0xD0, SENDS, 1, 255, protected_write },
	{ 0xD1, 0xD1, SENDS, 1, 255, protected_lock },
	{ 0x20, 0x20, SENDS | ZERO_P1_P2, 2, 2, protected_present_code },
	{ 0 },
};

const struct family sle4428_family = {
	.type = TYPE_SLE4428,
	.byte_us = SYNCHRONOUS_BYTE_US,
	.parts = parts,
	.instructions = instructions,
	.format = protected_format,
	.retry_counter = protected_retry_counter,
};
