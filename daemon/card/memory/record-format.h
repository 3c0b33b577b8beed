/*
 * How a record lies on a card. This is a stored format, which docs/memory-cards.md gives to the
 * byte: never change what version 1 means.
 */
#pragma once

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#define RECORD_VALUE_MAX 255

/* One of a record's two copies. */
struct record_copy {
	uint32_t sequence; /* 0 if the copy is not valid */
	const uint8_t *value;
};

size_t record_copy_size(size_t value_size);
/*
 * Where the upper copy starts, counted from the record's offset. One tear may spoil an aligned
 * block of `tear_size` bytes.
 */
uint32_t record_upper_start(uint32_t offset, size_t value_size, uint32_t tear_size);

void record_encode(uint8_t *bytes, struct record_copy copy, size_t value_size);
/* The value is borrowed from the bytes. */
struct record_copy record_decode(const uint8_t *bytes, size_t value_size);

/* Whether the bytes begin with a valid copy of a smaller value. */
bool record_is_smaller(const uint8_t *bytes, size_t value_size);
bool record_is_blank(const uint8_t *bytes, size_t value_size);
/* Whether the bytes begin like a copy of another version or size. Both are returned. */
bool record_is_foreign(const uint8_t *bytes, size_t value_size, unsigned *ret_version,
                       unsigned *ret_size);

bool record_is_newer(struct record_copy a, struct record_copy b);
uint32_t record_next_sequence(uint32_t sequence);
