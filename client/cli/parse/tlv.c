/* Splits data into BER-TLV objects. */
#include "parse/tlv.h"

#include <ctype.h>
#include <stdlib.h>
#include <string.h>

#include "parse/emv-tags.h"
#include "util.h"

#define TAG_CONSTRUCTED 0x20
#define TAG_CONTINUES 0x1F
#define TAG_SIZE_MAX 4
#define MORE 0x80
#define LENGTH_SIZE_MAX 4
#define PAN_DIGITS_MIN 12
#define ISSUER_DIGITS 6
#define PAN_DIGITS_SHOWN 4

struct cursor {
	const uint8_t *data;
	size_t at;
	size_t end;
};

static bool read_byte(struct cursor *cursor, uint8_t *ret)
{
	if (cursor->at >= cursor->end)
		return false;
	*ret = cursor->data[cursor->at++];
	return true;
}

static bool read_tag(struct cursor *cursor, struct tlv_object *object)
{
	uint8_t byte;
	bool more;

	if (!read_byte(cursor, &byte))
		return false;
	object->tag = byte;
	object->constructed = byte & TAG_CONSTRUCTED;
	more = (byte & TAG_CONTINUES) == TAG_CONTINUES;
	for (size_t size = 1; more; size++) {
		if (size == TAG_SIZE_MAX || !read_byte(cursor, &byte))
			return false;
		object->tag = object->tag << 8 | byte;
		/* FF 00 and FF FF are no tags, but padding with data behind it. */
		if (object->tag == 0xFF00 || object->tag == 0xFFFF)
			return false;
		more = byte & MORE;
	}
	return true;
}

/* Cards do not use the indefinite form, 80. */
static bool read_length(struct cursor *cursor, size_t *ret)
{
	uint8_t first, byte;

	if (!read_byte(cursor, &first) || first == MORE || first > MORE + LENGTH_SIZE_MAX)
		return false;
	*ret = first < MORE ? first : 0;
	for (int i = MORE; i < first; i++) {
		if (!read_byte(cursor, &byte))
			return false;
		*ret = *ret << 8 | byte;
	}
	return true;
}

/* The value may reach beyond the cursor's end. */
static bool read_header(struct cursor *cursor, struct tlv_object *object)
{
	if (!read_tag(cursor, object) || !read_length(cursor, &object->size))
		return false;
	object->offset = cursor->at;
	return true;
}

/* FF also starts private tags, so it counts as padding only if nothing else follows. */
static void skip_padding(struct cursor *cursor)
{
	size_t at;

	while (cursor->at < cursor->end && cursor->data[cursor->at] == 0x00)
		cursor->at++;
	for (at = cursor->at; at < cursor->end; at++)
		if (cursor->data[at] != 0x00 && cursor->data[at] != 0xFF)
			return;
	cursor->at = at;
}

static bool read_objects(struct tlv *tlv, const uint8_t *data, size_t size)
{
	size_t ends[TLV_DEPTH_MAX + 1] = { size };
	struct cursor cursor = { data };
	unsigned depth = 0;

	while (cursor.at < size) {
		struct tlv_object object;

		while (cursor.at == ends[depth])
			depth--;
		cursor.end = ends[depth];
		skip_padding(&cursor);
		if (cursor.at == cursor.end)
			continue;
		if (depth == TLV_DEPTH_MAX || !read_header(&cursor, &object) ||
		    object.size > cursor.end - cursor.at)
			return false;
		object.depth = depth;
		tlv->objects[tlv->count++] = object;
		if (object.constructed)
			ends[++depth] = cursor.at + object.size;
		else
			cursor.at += object.size;
	}
	return true;
}

void tlv_parse(struct tlv *tlv, const uint8_t *data, size_t size)
{
	/* The smallest object has two bytes. */
	*tlv = (struct tlv){ must(calloc(size / 2 + 1, sizeof(*tlv->objects))) };
	if (!read_objects(tlv, data, size))
		tlv->count = 0;
}

void tlv_done(struct tlv *tlv)
{
	free(tlv->objects);
	*tlv = (struct tlv){ 0 };
}

static void mask_value(const struct tlv_object *object, enum emv_format format, char *hex)
{
	char *digits = hex + 2 * object->offset;
	size_t count = 2 * object->size;

	if (format == EMV_PAN) {
		while (count > 0 && digits[count - 1] == 'F')
			count--;
		count -= count >= PAN_DIGITS_MIN ? PAN_DIGITS_SHOWN : 0;
	}
	if (format == EMV_PAN || format == EMV_SECRET)
		memset(digits, '*', count);
}

/*
 * Whether the value starts with `digits` digits, either in BCD or as on track 1, where they are
 * ASCII behind a 'B'. Random bytes hardly ever look like either.
 */
static bool starts_with_number(const uint8_t *value, size_t size, size_t digits)
{
	size_t packed = 0, ascii = 0;

	while (packed < size && 2 * packed < digits && value[packed] < 0xA0 &&
	       value[packed] % 16 < 10)
		packed++;
	while (ascii + 1 < size && ascii < digits && isdigit(value[ascii + 1]))
		ascii++;
	return 2 * packed >= digits || (ascii == digits && value[0] == 'B');
}

/*
 * Masks what looks like a secret object at the cursor, wherever the parser saw objects begin. A tag
 * of one byte often appears by chance, so its value must also start like a card number. In
 * malformed data, a longer tag is evidence enough.
 */
static void mask_suspect(struct cursor cursor, bool malformed, char *hex)
{
	struct tlv_object object;
	enum emv_format format;
	bool plausible, cut;

	if (!read_header(&cursor, &object))
		return;
	format = emv_tag_find(object.tag)->format;
	plausible = object.size <= EMV_TRACK_SIZE_MAX;
	cut = object.size > cursor.end - object.offset;
	/* If a card number is cut short, its visible end is not its last four digits. */
	if (cut) {
		object.size = cursor.end - object.offset;
		format = format == EMV_PAN ? EMV_SECRET : format;
	}
	if ((malformed && object.tag > UINT8_MAX) ||
	    (plausible && starts_with_number(cursor.data + object.offset, object.size,
	                                     malformed ? ISSUER_DIGITS : PAN_DIGITS_MIN)))
		mask_value(&object, format, hex);
}

void tlv_mask(const struct tlv *tlv, const uint8_t *data, size_t size, char *hex)
{
	for (size_t i = 0; i < tlv->count; i++)
		mask_value(&tlv->objects[i], emv_tag_find(tlv->objects[i].tag)->format, hex);
	for (size_t at = 0; at < size; at++)
		mask_suspect((struct cursor){ data, at, size }, tlv->count == 0, hex);
}
