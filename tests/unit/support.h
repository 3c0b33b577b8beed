/* What the unit tests share: cmocka, byte literals and seeded noise. */
#pragma once

#include <setjmp.h>
#include <stdarg.h>
#include <stddef.h>
#include <stdint.h>
#include <stdlib.h>
#include <string.h>

#include <cmocka.h>

/* A string literal as two arguments: its bytes and their number. */
#define BYTES(literal) (const uint8_t *)(literal), sizeof(literal) - 1

#define assert_contains(text, part)                                                                \
	do {                                                                                       \
		if (!strstr(text, part))                                                           \
			fail_msg("'%s' lacks '%s'", text, part);                                   \
	} while (0)

/* Xorshift from a fixed seed, so that a failure repeats on every machine. */
static inline uint32_t random_below(uint32_t limit)
{
	static uint32_t state = 7816;

	state ^= state << 13;
	state ^= state >> 17;
	state ^= state << 5;
	return state % limit;
}

/* Malloc'd at the exact size, so that AddressSanitizer sees any read beyond it. */
static inline uint8_t *random_bytes(size_t size)
{
	uint8_t *bytes = malloc(size ? size : 1);

	for (size_t i = 0; i < size; i++)
		bytes[i] = random_below(256);
	return bytes;
}

static inline char *random_text(size_t length, const char *alphabet)
{
	char *text = malloc(length ? length : 1);

	for (size_t i = 0; i < length; i++)
		text[i] = alphabet[random_below(strlen(alphabet))];
	return text;
}
