/* Writing BER-TLV, for tags of up to two bytes and values of up to 255. */
#include "card/applications/tlv.h"

#include <string.h>

#define ONE_LENGTH_BYTE_FOLLOWS 0x81

void tlv_add(GByteArray *out, uint16_t tag, const void *value, size_t length)
{
	g_assert(length <= 0xFF);
	bytes_add_be(out, tag, tag > 0xFF ? 2 : 1);
	if (length > 0x7F)
		BYTES_ADD(out, ONE_LENGTH_BYTE_FOLLOWS);
	BYTES_ADD(out, length);
	g_byte_array_append(out, value, length);
}

void tlv_add_hex(GByteArray *out, uint16_t tag, const char *hex)
{
	g_autoptr(GByteArray) value = bytes_from_hex(hex);

	tlv_add(out, tag, value->data, value->len);
}

void tlv_add_text(GByteArray *out, uint16_t tag, const char *text)
{
	tlv_add(out, tag, text, strlen(text));
}

void tlv_add_number(GByteArray *out, uint16_t tag, uint32_t number, size_t size)
{
	size_t start = out->len;

	bytes_add_be(out, number, size);
	tlv_wrap(out, tag, start);
}

void tlv_wrap(GByteArray *out, uint16_t tag, size_t start)
{
	g_autoptr(GByteArray) value = bytes_copy(out->data + start, out->len - start);

	g_byte_array_set_size(out, start);
	tlv_add(out, tag, value->data, value->len);
}
