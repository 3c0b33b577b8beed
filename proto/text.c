/* Decodes text files and makes untrusted strings printable. */
#include "text.h"

#include <errno.h>
#include <stdbool.h>
#include <stdint.h>
#include <stdlib.h>
#include <string.h>

#define BYTE_ORDER_MARK 0xFEFF
#define NO_BREAK_SPACE 0xA0
#define CONTROL_Z 0x1A
#define REPLACEMENT 0xFFFD

enum encoding {
	ENCODING_UTF8,
	ENCODING_UTF16_LE,
	ENCODING_UTF16_BE,
};

static bool is_surrogate(uint32_t point)
{
	return point >= 0xD800 && point <= 0xDFFF;
}

/* Returns the length of the character at the start of text, or 0 if it is not UTF-8. */
static size_t utf8_read(const uint8_t *text, size_t size, uint32_t *ret_point)
{
	static const uint32_t lowest[] = { 0, 0, 0x80, 0x800, 0x10000 };
	size_t length = text[0] >= 0xF0 ? 4 : text[0] >= 0xE0 ? 3 : 2;
	uint32_t point = text[0] & (0x7F >> length);

	*ret_point = text[0];
	if (text[0] < 0x80)
		return 1;
	if (text[0] < 0xC0 || text[0] > 0xF4 || length > size)
		return 0;
	for (size_t i = 1; i < length; i++) {
		if ((text[i] & 0xC0) != 0x80)
			return 0;
		point = point << 6 | (text[i] & 0x3F);
	}
	if (point < lowest[length] || point > 0x10FFFF || is_surrogate(point))
		return 0;
	*ret_point = point;
	return length;
}

static size_t utf8_write(uint8_t *to, uint32_t point)
{
	size_t length = point < 0x80 ? 1 : point < 0x800 ? 2 : point < 0x10000 ? 3 : 4;

	for (size_t i = length - 1; i > 0; i--) {
		to[i] = 0x80 | (point & 0x3F);
		point >>= 6;
	}
	to[0] = length == 1 ? point : (0xFF00 >> length | point);
	return length;
}

static uint32_t utf16_unit(const uint8_t *text, enum encoding encoding)
{
	return encoding == ENCODING_UTF16_LE ? text[0] | text[1] << 8 : text[0] << 8 | text[1];
}

static size_t utf16_read(const uint8_t *text, size_t size, enum encoding encoding,
                         uint32_t *ret_point)
{
	uint32_t high = utf16_unit(text, encoding);
	uint32_t low = size >= 4 ? utf16_unit(text + 2, encoding) : 0;

	if ((high & 0xFC00) == 0xD800 && (low & 0xFC00) == 0xDC00) {
		*ret_point = 0x10000 + ((high & 0x3FF) << 10 | (low & 0x3FF));
		return 4;
	}
	*ret_point = is_surrogate(high) ? REPLACEMENT : high;
	return 2;
}

/* Our files start with ASCII, so UTF-16 without a mark shows in a zero byte. */
static enum encoding detect_encoding(const uint8_t *text, size_t size)
{
	if (size < 2)
		return ENCODING_UTF8;
	if ((text[0] == 0xFF && text[1] == 0xFE) || (text[0] && !text[1]))
		return ENCODING_UTF16_LE;
	if ((text[0] == 0xFE && text[1] == 0xFF) || (!text[0] && text[1]))
		return ENCODING_UTF16_BE;
	return ENCODING_UTF8;
}

int text_decode(const void *bytes, size_t size, char **ret_text)
{
	const uint8_t *in = bytes;
	enum encoding encoding = detect_encoding(in, size);
	uint32_t point = 0;
	size_t used = 0;
	uint8_t *out;

	if (encoding != ENCODING_UTF8 && size % 2)
		return -EILSEQ;
	out = malloc(size + size / 2 + 1);
	if (!out)
		return -ENOMEM;

	for (size_t at = 0; at < size;) {
		bool after_cr = point == '\r';
		size_t length = encoding == ENCODING_UTF8
		                        ? utf8_read(in + at, size - at, &point)
		                        : utf16_read(in + at, size - at, encoding, &point);

		at += length ? length : 1;
		if (point == 0) {
			explicit_bzero(out, used);
			free(out);
			return -EILSEQ;
		}
		if (point == BYTE_ORDER_MARK || (point == '\n' && after_cr) ||
		    (point == CONTROL_Z && at == size))
			continue;
		if (point == '\r')
			out[used++] = '\n';
		else if (point == NO_BREAK_SPACE)
			out[used++] = ' ';
		else if (length == 0)
			out[used++] = point;
		else
			used += utf8_write(out + used, point);
	}
	out[used] = '\0';
	*ret_text = (char *)out;
	return 0;
}

static bool is_printable(uint32_t point)
{
	bool control = point < 0x20 || (point >= 0x7F && point < 0xA0);
	bool layout = (point >= 0x2028 && point <= 0x202E) || (point >= 0x2066 && point <= 0x2069);

	return !control && !layout;
}

void text_copy_printable(char *to, size_t capacity, const char *from, size_t size)
{
	size_t used = 0;

	for (size_t at = 0; at < size;) {
		uint32_t point;
		size_t length = utf8_read((const uint8_t *)from + at, size - at, &point);
		bool keep = length > 0 && is_printable(point);
		size_t written = keep ? length : 1;

		if (used + written >= capacity)
			break;
		memcpy(to + used, keep ? from + at : "?", written);
		used += written;
		at += length ? length : 1;
	}
	to[used] = '\0';
}
