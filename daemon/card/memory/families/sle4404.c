/* Card type 08: the SLE4404, whose memory code wipes the user zone (ACR38x, 9.3.8). */
#include "card/memory/family.h"

/* Its erase counter cannot be switched off. */
static enum step erase(struct memory_operation *op)
{
	return memory_erase(op, true);
}

const struct chip_family family_sle4404 = {
	.type = 8,
	.inspect = memory_inspect_keyed_zones,
	.erase = erase,
	KEYED_FAMILY,
};
