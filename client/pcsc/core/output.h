/* Fills the caller's buffers, and never past their ends. */
#pragma once

#include <stddef.h>

#include "abi.h"

/* Bytes that do not fit are not stored, but `size` still counts them. */
struct output {
	uint8_t *buffer;
	size_t capacity;
	size_t size;
};

void output_add(struct output *output, const void *data, size_t size);
void output_add_big_endian(struct output *output, uint32_t value, size_t size);
void output_add_little_endian(struct output *output, uint32_t value, size_t size);

/* Sets *ret_size, even if the result is SCARD_E_INSUFFICIENT_BUFFER. */
LONG output_finish(const struct output *output, DWORD *ret_size);

/*
 * Copies data to a buffer of *size bytes, and sets *size to the data's. A NULL buffer asks for the
 * size alone. With SCARD_AUTOALLOCATE as *size, `buffer` receives the address of a new block.
 */
LONG output_copy(void *buffer, DWORD *size, const void *data, size_t data_size);
