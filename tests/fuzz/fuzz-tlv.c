/* Any bytes as a card's answer: either no objects, or objects that nest within the data. */
#include <string.h>

#include "fuzz.h"
#include "parse/hex.h"
#include "parse/tlv.h"

static void check_nesting(const struct tlv *tlv, size_t size)
{
	size_t ends[TLV_DEPTH_MAX + 1] = { size }, at = 0;
	unsigned deepest = 0;

	for (size_t i = 0; i < tlv->count; i++) {
		const struct tlv_object *object = &tlv->objects[i];

		require(object->depth <= deepest && object->depth < TLV_DEPTH_MAX);
		require(object->offset >= at + 2 && object->size <= size);
		require(object->offset + object->size <= ends[object->depth]);
		at = object->offset + (object->constructed ? 0 : object->size);
		deepest = object->depth + object->constructed;
		ends[object->depth + 1] = object->offset + object->size;
	}
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
	char *plain = hex_format(data, size, ""), *masked = strdup(plain);
	struct tlv tlv;

	tlv_parse(&tlv, data, size);
	check_nesting(&tlv, size);
	tlv_mask(&tlv, data, size, masked);
	require(strlen(masked) == 2 * size);
	for (size_t i = 0; i < 2 * size; i++)
		require(masked[i] == plain[i] || masked[i] == '*');
	for (size_t i = 0; i < tlv.count; i++)
		if (tlv.objects[i].tag == 0x57)
			require(strspn(masked + 2 * tlv.objects[i].offset, "*") >=
			        2 * tlv.objects[i].size);
	tlv_done(&tlv);
	free(masked);
	free(plain);
	return 0;
}
