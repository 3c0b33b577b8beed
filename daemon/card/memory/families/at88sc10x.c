/* Card type 09: the AT88SC101, 102 and 1003, with application zones and fuses (ACR38x, 9.3.9). */
#include "card/memory/family.h"

#define FUS_PIN_HIGH 0x01
#define WORD_SIZE 2

static memory_step read_fuses, take_fuses;
static memory_step blow_fuse, send_blow, read_back;
static memory_step renew, begin_renewal, erase_next_word;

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
	memory_note_fuses(op, fuse_zone(op->chip)->offset * 8);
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

static enum step erase_word(struct memory_operation *op, uint32_t address, memory_step *then)
{
	return memory_send(
		op, (struct instruction){ .ins = INS_ERASE_WORD, .p2 = address, .commits = true },
		then);
}

/* A tear between the erase and the write leaves FF FF as the code. */
static enum step store_code(struct memory_operation *op)
{
	return erase_word(op, op->code->address, memory_write_code);
}

/* ---- Records. Until the issuer fuse is blown, a zone can be erased word by word. ---- */

static bool check(const struct memory_request *request, struct failure *failure)
{
	return request->action != MEMORY_WRITE_RECORD || request->offset % WORD_SIZE == 0 ||
	       memory_refuse(failure, ERROR_INVALID,
	                     "the %s erases words, so a record must start at an even address",
	                     request->chip->name);
}

static enum step renew(struct memory_operation *op)
{
	if (memory_lacks_code(op))
		return memory_fail_at(op, op->request.offset, CAUSE_NO_CODE);
	return memory_call(op, op->result.has_fuses ? NULL : read_fuses, begin_renewal);
}

static enum step begin_renewal(struct memory_operation *op)
{
	if (memory_is_blown(op, "issuer"))
		return memory_fail(
			op, ERROR_NOT_SUPPORTED,
			"the issuer fuse is blown, so this %s erases only whole zones, and "
			"cannot update a record",
			op->chip->name);
	op->cursor = op->request.offset;
	return erase_next_word(op);
}

static enum step erase_next_word(struct memory_operation *op)
{
	for (; op->cursor < memory_range_end(op); op->cursor++) {
		uint32_t word = op->cursor - op->cursor % WORD_SIZE;

		if (!(op->request.data.data[op->cursor - op->request.offset] &
		      ~memory_byte(op, op->cursor)))
			continue;
		op->cursor = word + WORD_SIZE;
		op->changed = true;
		return erase_word(op, word, erase_next_word);
	}
	return memory_fetch_image(op);
}

const struct chip_family family_at88sc10x = {
	.type = 9,
	.tear_size = WORD_SIZE,
	.check = check,
	.renew = renew,
	.store_code = store_code,
	.inspect = inspect,
	.erase = erase,
	.blow_fuse = blow_fuse,
	KEYED_FAMILY,
};
