/* A growing byte buffer that leaves no copy of its contents behind. All zero is empty. */
#pragma once

#include <stddef.h>
#include <stdint.h>

struct buffer {
	uint8_t *data;
	size_t size;
	size_t capacity;
};

/* Adds `size` bytes for the caller to fill. Returns NULL if memory is short. */
uint8_t *buffer_extend(struct buffer *buffer, size_t size);

/* Returns 0 or -ENOMEM. */
int buffer_append(struct buffer *buffer, const void *data, size_t size);

/* Keeps the first `size` bytes. */
void buffer_truncate(struct buffer *buffer, size_t size);

/* Drops the first `size` bytes, and gives the memory back once none is left. */
void buffer_consume(struct buffer *buffer, size_t size);

void buffer_done(struct buffer *buffer);
