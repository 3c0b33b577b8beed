/* What the families with fuses share: decoding the fuses, and confirming that one has blown. */
#include "card/memory/family.h"

void memory_note_fuses(struct memory_operation *op, uint32_t first_bit)
{
	for (size_t i = 0; op->chip->fuses[i].name; i++)
		op->result.blown[i] = !bitmap_get(op->scratch, op->chip->fuses[i].bit - first_bit);
	op->result.has_fuses = true;
}

bool memory_is_blown(const struct memory_operation *op, const char *name)
{
	return op->result.blown[chip_find_fuse(op->chip, name) - op->chip->fuses];
}

enum step memory_confirm_fuse(struct memory_operation *op)
{
	memory_settle(op);
	if (memory_is_blown(op, op->request.name))
		return memory_return(op);
	return memory_fail(op, ERROR_NOT_WRITTEN, "the fuse \"%s\" still reads as intact: %s",
	                   chip_find_fuse(op->chip, op->request.name)->name,
	                   op->card->power.memory.open_codes & 1
	                           ? "another fuse may have frozen it"
	                           : "it needs the secure or security code");
}
