/* Card types 01 and 02: I2C EEPROMs, which have pages and nothing else (ACR38x, 9.3.1 and 2). */
#include "card/memory/family.h"

#define NATIVE_TYPE_I2C 0x02
#define LEAST_PAGE_CODE 3

static memory_step set_page_size, page_size_set;

/* The seventeenth address bit travels in INS. */
static void locate(const struct chip *chip, uint32_t address, struct instruction *instruction)
{
	instruction->ins |= address >> 16;
}

/* A reader's page that is larger than the chip's does no harm, as no write crosses the latter. */
static uint8_t page_code(const struct chip *chip)
{
	int code = __builtin_ctz(chip->page_size);

	return code < LEAST_PAGE_CODE ? LEAST_PAGE_CODE : code;
}

static enum step set_page_size(struct memory_operation *op)
{
	uint8_t code = page_code(op->chip);

	if (memory_is_native(op) || op->card->power.memory.page_code == code)
		return memory_write(op);
	return memory_send(
		op, (struct instruction){ .ins = INS_SELECT_PAGE_SIZE, .data = &code, .size = 1 },
		page_size_set);
}

static enum step page_size_set(struct memory_operation *op)
{
	op->card->power.memory.page_code = page_code(op->chip);
	return memory_write(op);
}

const struct chip_family family_small_i2c = {
	.type = 1,
	.native_type = NATIVE_TYPE_I2C,
	.paged = true,
	.repeats_address = true,
	.write = set_page_size,
};

/* The ACR30U has one I2C type, and no way to ask for the second address byte of these. */
const struct chip_family family_large_i2c = {
	.type = 2,
	.bank_size = 0x10000,
	.paged = true,
	.repeats_address = true,
	.locate = locate,
	.write = set_page_size,
};
