/* Reading: any range in pieces that the reader takes, a dump without secrets, an inspection. */
#include "card/memory/family.h"

#include <string.h>

static memory_step fetch_piece, take_piece;
static memory_step read_image, publish_image;
static memory_step inspect_next_code, inspect_family;

static enum step begin_fetch(struct memory_operation *op, uint32_t address, uint32_t size,
                             uint8_t *to, bool shows_progress)
{
	op->reading.address = address;
	op->reading.left = size;
	op->reading.to = to;
	op->reading.shows_progress = shows_progress;
	return fetch_piece(op);
}

enum step memory_fetch(struct memory_operation *op, uint32_t address, uint32_t size, uint8_t *to,
                       memory_step *then)
{
	memory_push(op, then);
	return begin_fetch(op, address, size, to, false);
}

enum step memory_fetch_image(struct memory_operation *op)
{
	return begin_fetch(op, op->request.offset, op->request.size, op->image, true);
}

static enum step fetch_piece(struct memory_operation *op)
{
	uint32_t address = op->reading.address;
	uint32_t bank_size = op->family->bank_size;
	struct instruction instruction = memory_locate(op, INS_READ, NATIVE_READ, address);

	instruction.reply_size = smaller(op->reading.left, op->card->power.memory.max_read);
	if (bank_size)
		instruction.reply_size =
			smaller(instruction.reply_size, bank_size - address % bank_size);
	return memory_send(op, instruction, take_piece);
}

static enum step take_piece(struct memory_operation *op)
{
	size_t size = op->reply.least_size;

	memcpy(op->reading.to, op->reply.data, size);
	op->reading.to += size;
	op->reading.address += size;
	op->reading.left -= size;
	if (op->reading.shows_progress)
		op->operation.progress_done += size;
	return op->reading.left ? fetch_piece(op) : memory_return(op);
}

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

static void publish_hidden(struct memory_operation *op)
{
	for (uint32_t i = 0; i < op->request.size; i++) {
		uint32_t address = op->request.offset + i;

		if (holds_code(op, address) && !op->request.reveal_codes)
			op->image[i] = chip_placeholder(op->chip);
		else if (!op->family->hides || !op->family->hides(op, address))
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

	/* A counter chip has tries only until it is issued, which its family finds out. */
	if (!next->name || op->family->count)
		return inspect_family(op);
	op->code = next;
	return memory_call(op, memory_read_tries, inspect_next_code);
}

static enum step inspect_family(struct memory_operation *op)
{
	publish_protection(op);
	return memory_call(op, op->family->inspect, memory_return);
}
