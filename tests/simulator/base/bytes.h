/* Byte strings: hex text, and integers in either byte order. */
#pragma once

#include <glib.h>
#include <stdbool.h>
#include <stdint.h>

#define BYTES_ADD(array, ...)                                                                      \
	g_byte_array_append(array, (const uint8_t[]){ __VA_ARGS__ },                               \
	                    sizeof((const uint8_t[]){ __VA_ARGS__ }))

/* Returns NULL unless the text is pairs of hex digits, with spaces or colons between pairs. */
GByteArray *bytes_from_hex(const char *text);
char *bytes_to_hex(const uint8_t *data, size_t length);
GByteArray *bytes_copy(const uint8_t *data, size_t length);
uint8_t bytes_xor(const uint8_t *data, size_t length);

uint32_t bytes_get_le(const uint8_t *data, size_t size);
uint32_t bytes_get_be(const uint8_t *data, size_t size);
void bytes_add_le(GByteArray *array, uint32_t value, size_t size);
void bytes_add_be(GByteArray *array, uint32_t value, size_t size);
void bytes_add_text(GByteArray *array, const char *text);
void bytes_add_zeros(GByteArray *array, size_t count);
