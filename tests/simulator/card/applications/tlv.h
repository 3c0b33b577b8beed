/* Writing BER-TLV, for tags of up to two bytes and values of up to 255. */
#pragma once

#include "base/bytes.h"

void tlv_add(GByteArray *out, uint16_t tag, const void *value, size_t length);
void tlv_add_hex(GByteArray *out, uint16_t tag, const char *hex);
void tlv_add_text(GByteArray *out, uint16_t tag, const char *text);
void tlv_add_number(GByteArray *out, uint16_t tag, uint32_t number, size_t size);
/* Makes all bytes from the offset `start` on the value of a template. */
void tlv_wrap(GByteArray *out, uint16_t tag, size_t start);
