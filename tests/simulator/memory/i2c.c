/*
 * I2C EEPROMs, types 01 and 02. The reader's side and the chip's side of the bus are kept apart,
 * so a wrong type or page size does the damage that it does on real cards.
 */
#include <string.h>

#include "chip.h"

/* A bus write: the three address bits of the device-select byte, then the bytes that follow. */
struct transfer {
	unsigned block;
	size_t length;
	uint8_t bytes[2 + UINT8_MAX];
};

/* Returns the bytes used. Unconfirmed: bits above the chip's size are ignored, so it repeats. */
static size_t chip_take_address(struct memory_card *card, const struct transfer *transfer)
{
	size_t wanted = card->family->type == TYPE_I2C_LONG ? 2 : 1;
	size_t address = transfer->block << 8 | transfer->bytes[0];

	if (wanted == 2)
		address = address << 8 | (transfer->length > 1 ? transfer->bytes[1] : 0);
	card->session.i2c_address = address % card->part->size;
	return wanted;
}

/* Only the address bits within the page count up, so a long write wraps to the page's start. */
static void chip_receive(struct memory_card *card, const struct transfer *transfer)
{
	size_t *address = &card->session.i2c_address;
	struct page_buffer page = { 0 };

	for (size_t i = chip_take_address(card, transfer); i < transfer->length; i++) {
		page_latch(&page, *address, transfer->bytes[i]);
		*address += (*address + 1) % card->chip_page - *address % card->chip_page;
	}
	page_commit(card, &page, true);
}

static uint8_t chip_send(struct memory_card *card)
{
	size_t address = card->session.i2c_address;

	card->session.i2c_address = (address + 1) % card->part->size;
	return card->cells[address];
}

static void reader_send(struct memory_card *card, size_t address, const uint8_t *data,
                        size_t length)
{
	struct transfer transfer = { .block = address >> 8 & 7 };

	if (card->selected_type == TYPE_I2C_LONG) {
		transfer.block = address >> 16 & 1;
		transfer.bytes[transfer.length++] = address >> 8 & 0xFF;
	}
	transfer.bytes[transfer.length++] = address & 0xFF;
	for (size_t i = 0; i < length; i++)
		transfer.bytes[transfer.length++] = data[i];
	chip_receive(card, &transfer);
}

static size_t i2c_address(const struct command *command)
{
	return (size_t)(command->ins & 1) << 16 | command_address(command);
}

/*
 * It is unknown whether a real reader ends the address with a stop condition. This one takes the
 * worse case and does, which commits any byte that the chip took for data.
 */
static uint16_t i2c_read(struct memory_card *card, const struct command *command,
                         struct memory_reply *reply)
{
	reader_send(card, i2c_address(command), NULL, 0);
	for (size_t i = 0; i < command->length; i++)
		reply_append(reply, chip_send(card));
	return STATUS_OK;
}

/* Again the worse case is assumed: a write is cut every N bytes, not at page boundaries. */
static uint16_t i2c_write(struct memory_card *card, const struct command *command,
                          struct memory_reply *reply)
{
	for (size_t done = 0; done < command->length; done += card->reader_page) {
		size_t rest = command->length - done;

		reader_send(card, i2c_address(command) + done, command->data + done,
		            rest < card->reader_page ? rest : card->reader_page);
	}
	return STATUS_OK;
}

static bool i2c_reset_answer(struct memory_card *card, uint8_t header[4])
{
	static const uint8_t made_up[] = { 'I', '2', 'C', '.' };

	memcpy(header, made_up, sizeof(made_up));
	return false;
}

static bool set_page(struct memory_card *card, const char *value, struct memory_error *error)
{
	static const char *const sizes[] = { "4", "8", "16", "32", "64", "128", NULL };
	int index = option_choice(value, sizes, error);

	if (index >= 0)
		card->chip_page = 4U << index;
	return index >= 0;
}

static const struct field fields[] = { { 0 } };
static const struct chip_option options[] = { { "page", set_page }, { 0 } };

/* The data sheet's write cycle covers both the erase and the write. */
#define I2C_PART(part, bytes, page_bytes, write_ms)                                                \
	{                                                                                          \
		part, bytes, fields, options, .page = (page_bytes), .cycle_us = (write_ms)*500     \
	}

/* Unconfirmed: the pages of the AT24C01, AT24C512, ST14C04C and GFM parts, and the 10 ms. */
static const struct part short_parts[] = {
	I2C_PART("at24c01", 128, 4, 10),
	I2C_PART("at24c01a", 128, 8, 5),
	I2C_PART("at24c02", 256, 8, 5),
	I2C_PART("at24c04", 512, 16, 5),
	I2C_PART("at24c08", 1024, 16, 5),
	I2C_PART("at24c16", 2048, 16, 5),
	I2C_PART("st14c02c", 256, 8, 10),
	I2C_PART("st14c04c", 512, 8, 10),
	I2C_PART("gfm1k", 128, 4, 10),
	I2C_PART("gfm2k", 256, 4, 10),
	I2C_PART("gfm4k", 512, 4, 10),
	I2C_PART("gfm8k", 1024, 4, 10),
	{ 0 },
};

static const struct part long_parts[] = {
	I2C_PART("at24c32", 4096, 32, 5),
	I2C_PART("at24c64", 8192, 32, 5),
	I2C_PART("at24c128", 16384, 64, 5),
	I2C_PART("at24c256", 32768, 64, 5),
	I2C_PART("at24c512", 65536, 128, 5),
	I2C_PART("at24c1024", 131072, 256, 5),
	{ 0 },
};

static const struct instruction short_instructions[] = {
	{ 0xB0, 0xB0, FETCHES, 1, 255, i2c_read },
	{ 0xD0, 0xD0, SENDS, 1, 255, i2c_write },
	{ 0 },
};

static const struct instruction long_instructions[] = {
	{ 0xB0, 0xB1, FETCHES, 1, 255, i2c_read },
	{ 0xD0, 0xD1, SENDS, 1, 255, i2c_write },
	{ 0 },
};

const struct family i2c_short_family = {
	.type = TYPE_I2C_SHORT,
	.byte_us = TWO_WIRE_BYTE_US,
	.parts = short_parts,
	.instructions = short_instructions,
	.reset_answer = i2c_reset_answer,
};

const struct family i2c_long_family = {
	.type = TYPE_I2C_LONG,
	.byte_us = TWO_WIRE_BYTE_US,
	.parts = long_parts,
	.instructions = long_instructions,
	.reset_answer = i2c_reset_answer,
};
