/* Reading: a dump without secrets, and an inspection. */
#include "card/memory/family.h"

static memory_step read_image, publish_image;
static memory_step inspect_next_code;

static void publish_protection(struct memory_operation *op)
{
	uint32_t offset = op->request.offset;
	uint32_t end = smaller(memory_range_end(op), op->chip->protectable);

	for (uint32_t address = offset; address < end; address++) {
		if (bitmap_get(op->protection, address))
			bitmap_set(op->result.protected_bitmap, address - offset);
		op->result.protected_size = (address - offset) / 8 + 1;
	}
}

/* A transport code has no zone: it lies in the counter, and shows there once it is presented. */
static bool holds_code(const struct memory_operation *op, uint32_t address)
{
	const struct chip_code *code = op->chip->codes;

	if (op->family->count)
		return !memory_lacks_code(op) && address - code->address < code->size;
	return chip_zone_at(op->chip, address)->kind == ZONE_CODE;
}

bool memory_shows_filler(const struct memory_operation *op, const struct chip_zone *zone)
{
	uint32_t start = zone->offset > op->request.offset ? zone->offset : op->request.offset;
	uint32_t end = smaller(zone->offset + zone->size, memory_range_end(op));
	uint8_t filler = memory_byte(op, start);

	for (uint32_t address = start; address < end; address++)
		if (memory_byte(op, address) != filler)
			return false;
	return !((filler ^ chip_placeholder(op->chip)) & ~op->family->filler_bits);
}

bool memory_is_hidden(const struct memory_operation *op, uint32_t address)
{
	const struct chip_zone *zone = chip_zone_at(op->chip, address);

	if (zone->kind == ZONE_CODE)
		return (op->family->hides_codes || memory_lacks_code(op)) &&
		       memory_shows_filler(op, zone);
	return op->family->hides && op->family->hides(op, address);
}

static void publish_hidden(struct memory_operation *op)
{
	for (uint32_t i = 0; i < op->request.size; i++) {
		uint32_t address = op->request.offset + i;

		if (holds_code(op, address) && !op->request.reveal_codes)
			op->image[i] = chip_placeholder(op->chip);
		else if (!memory_is_hidden(op, address))
			continue;
		bitmap_set(op->result.hidden_bitmap, i);
		op->result.hidden_size = i / 8 + 1;
	}
}

enum step memory_read(struct memory_operation *op)
{
	op->operation.progress_total = op->request.size;
	return memory_call(op, op->family->survey, read_image);
}

static enum step read_image(struct memory_operation *op)
{
	return memory_call(op, memory_fetch_image, publish_image);
}

static enum step publish_image(struct memory_operation *op)
{
	publish_protection(op);
	if (op->chip->codes->name)
		publish_hidden(op);
	op->result.data = (struct memory_bytes){ op->image, op->request.size };
	return memory_return(op);
}

enum step memory_inspect(struct memory_operation *op)
{
	op->code = NULL;
	return memory_call(op, op->family->survey, inspect_next_code);
}

static enum step inspect_next_code(struct memory_operation *op)
{
	const struct chip_code *next = op->code ? op->code + 1 : op->chip->codes;

	/*
	 * A counter chip has tries only until it is issued, so its family's inspect() reads them.
	 */
	if (!next->name || op->family->count) {
		publish_protection(op);
		return memory_call(op, op->family->inspect, memory_return);
	}
	op->code = next;
	return memory_call(op, memory_read_tries, inspect_next_code);
}
