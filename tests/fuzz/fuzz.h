/* What all fuzz targets share. docs/testing.md says how to run them. */
#pragma once

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size);

/* Unlike assert(), it stays in every build. */
#define require(condition)                                                                         \
	do {                                                                                       \
		if (!(condition)) {                                                                \
			fprintf(stderr, "%s:%d: %s is false\n", __FILE__, __LINE__, #condition);   \
			abort();                                                                   \
		}                                                                                  \
	} while (0)

struct input {
	const uint8_t *data;
	size_t size;
};

/*
 * One step of an input that is a sequence of actions. It is encoded as the action's number, a
 * length, and that many bytes.
 */
struct chunk {
	uint8_t action;
	const uint8_t *data;
	size_t size;
};

static inline uint8_t input_take_byte(struct input *input)
{
	if (input->size == 0)
		return 0;
	input->size--;
	return *input->data++;
}

/* The top bit of the action's byte is the ninth bit of the length. Returns false at the end. */
static inline bool input_take_chunk(struct input *input, struct chunk *chunk)
{
	uint8_t action;
	size_t size;

	if (input->size < 2)
		return false;
	action = input_take_byte(input);
	size = (action >> 7) * 256 + input_take_byte(input);
	*chunk = (struct chunk){ action & 0x7F, input->data,
		                 size < input->size ? size : input->size };
	input->data += chunk->size;
	input->size -= chunk->size;
	return true;
}

static inline uint8_t xor_of(const uint8_t *bytes, size_t size)
{
	uint8_t sum = 0;

	for (size_t i = 0; i < size; i++)
		sum ^= bytes[i];
	return sum;
}

/* A message must end within its buffer, and be safe for a terminal. */
static inline void require_printable(const char *text, size_t capacity)
{
	size_t length = 0;

	for (; length < capacity && text[length]; length++)
		require((uint8_t)text[length] >= ' ' && text[length] != 0x7F);
	require(length > 0 && length < capacity);
}
