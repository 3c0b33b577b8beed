/* Bytes written as in a manual: "3B 00". */
#pragma once

#include "base/list.h"
#include "support.h"

struct hex {
	size_t size;
	uint8_t bytes[300];
};

static inline struct hex hex(const char *text)
{
	struct hex result = { 0 };

	for (text += strspn(text, " "); *text; text += 2 + strspn(text + 2, " ")) {
		const char digits[] = { text[0], text[1], '\0' };

		assert_true(result.size < sizeof(result.bytes));
		result.bytes[result.size++] = strtoul(digits, NULL, 16);
	}
	return result;
}

#define assert_hex(data, data_size, text)                                                          \
	do {                                                                                       \
		struct hex wanted = hex(text);                                                     \
                                                                                                   \
		assert_int_equal(data_size, wanted.size);                                          \
		assert_memory_equal(data, wanted.bytes, wanted.size);                              \
	} while (0)

static inline uint8_t xor_of(const uint8_t *bytes, size_t size)
{
	uint8_t sum = 0;

	while (size > 0)
		sum ^= bytes[--size];
	return sum;
}
