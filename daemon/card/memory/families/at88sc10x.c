/* Card type 09: the AT88SC101, 102 and 1003, with application zones and fuses (ACR38x, 9.3.9). */
#include "card/memory/family.h"

#define FUS_PIN_HIGH 0x01

static memory_step read_fuses, take_fuses;
static memory_step blow_fuse, send_blow, read_back;

/* A fuse is a bit in the memory, and reads as 0 once it is blown. */
static const struct chip_zone *fuse_zone(const struct chip *chip)
{
	return chip_zone_at(chip, chip->fuses->bit / 8);
}

static enum step read_fuses(struct memory_operation *op)
{
	const struct chip_zone *zone = fuse_zone(op->chip);

	return memory_fetch(op, zone->offset, zone->size, op->scratch, take_fuses);
}

static enum step take_fuses(struct memory_operation *op)
{
	uint32_t first_bit = fuse_zone(op->chip)->offset * 8;

	for (size_t i = 0; op->chip->fuses[i].name; i++)
		op->result.blown[i] = !bitmap_get(op->scratch, op->chip->fuses[i].bit - first_bit);
	op->result.has_fuses = true;
	return memory_return(op);
}

static enum step inspect(struct memory_operation *op)
{
	return memory_call(op, read_fuses, memory_inspect_keyed_zones);
}

static enum step erase_as_fused(struct memory_operation *op)
{
	return memory_erase(op, !memory_is_blown(op, "counter"));
}

static enum step erase(struct memory_operation *op)
{
	return memory_call(op, op->request.data.size ? read_fuses : NULL, erase_as_fused);
}

static enum step blow_fuse(struct memory_operation *op)
{
	return memory_call(op, read_fuses, send_blow);
}

static enum step send_blow(struct memory_operation *op)
{
	const struct chip_fuse *fuse = chip_find_fuse(op->chip, op->request.name);
	uint8_t data[] = { fuse->bit >> 8, fuse->bit, FUS_PIN_HIGH,
		           (op->chip->features & CHIP_FUSES_NEED_RST) != 0 };

	if (memory_is_blown(op, fuse->name))
		return memory_return(op);
	op->result.has_fuses = false;
	return memory_send(
		op,
		(struct instruction){
			.ins = INS_BLOW_FUSE, .data = data, .size = sizeof(data), .commits = true },
		read_back);
}

static enum step read_back(struct memory_operation *op)
{
	return memory_call(op, read_fuses, memory_confirm_fuse);
}

/* A tear between the two commands leaves FF FF as the code. */
static enum step store_code(struct memory_operation *op)
{
	return memory_send(op,
	                   (struct instruction){ .ins = INS_ERASE_WORD,
	                                         .p2 = op->code->address,
	                                         .commits = true },
	                   memory_write_code);
}

const struct chip_family family_at88sc10x = {
	.type = 9,
	.clears_only = true,
	.header_is_atr = true,
	.foresee = memory_foresee_keyed,
	.present = memory_present_by_address,
	.store_code = store_code,
	.inspect = inspect,
	.erase = erase,
	.blow_fuse = blow_fuse,
};
