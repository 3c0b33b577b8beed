/* Byte strings: hex text, and integers in either byte order. */
#include "base/bytes.h"

#include <string.h>

GByteArray *bytes_from_hex(const char *text)
{
	g_autoptr(GByteArray) array = g_byte_array_new();

	for (text += strspn(text, " :"); *text; text += strspn(text, " :")) {
		if (!g_ascii_isxdigit(text[0]) || !g_ascii_isxdigit(text[1]))
			return NULL;
		BYTES_ADD(array,
		          g_ascii_xdigit_value(text[0]) * 16 + g_ascii_xdigit_value(text[1]));
		text += 2;
	}
	return g_steal_pointer(&array);
}

char *bytes_to_hex(const uint8_t *data, size_t length)
{
	static const char digits[] = "0123456789ABCDEF";
	char *text = g_malloc0(2 * length + 1);

	for (size_t i = 0; i < length; i++) {
		text[2 * i] = digits[data[i] >> 4];
		text[2 * i + 1] = digits[data[i] & 0x0F];
	}
	return text;
}

GByteArray *bytes_copy(const uint8_t *data, size_t length)
{
	return g_byte_array_append(g_byte_array_sized_new(length), data, length);
}

uint8_t bytes_xor(const uint8_t *data, size_t length)
{
	uint8_t sum = 0;

	for (size_t i = 0; i < length; i++)
		sum ^= data[i];
	return sum;
}

uint32_t bytes_get_le(const uint8_t *data, size_t size)
{
	uint32_t value = 0;

	while (size--)
		value = value << 8 | data[size];
	return value;
}

uint32_t bytes_get_be(const uint8_t *data, size_t size)
{
	uint32_t value = 0;

	for (size_t i = 0; i < size; i++)
		value = value << 8 | data[i];
	return value;
}

void bytes_add_le(GByteArray *array, uint32_t value, size_t size)
{
	for (size_t i = 0; i < size; i++)
		BYTES_ADD(array, value >> 8 * i);
}

void bytes_add_be(GByteArray *array, uint32_t value, size_t size)
{
	while (size--)
		BYTES_ADD(array, value >> 8 * size);
}

void bytes_add_text(GByteArray *array, const char *text)
{
	g_byte_array_append(array, (const uint8_t *)text, strlen(text));
}

void bytes_add_zeros(GByteArray *array, size_t count)
{
	while (count--)
		BYTES_ADD(array, 0);
}
