/* Buffers that are wiped whenever they move, shrink or go. */
#include "base/buffer.h"

#include <errno.h>
#include <stdlib.h>
#include <string.h>

#define CAPACITY_MIN 64

uint8_t *buffer_extend(struct buffer *buffer, size_t size)
{
	size_t used = buffer->size;

	if (size > SIZE_MAX / 4 - used)
		return NULL;
	if (!buffer->data || used + size > buffer->capacity) {
		size_t capacity = buffer->data ? 2 * buffer->capacity : CAPACITY_MIN;
		uint8_t *data;

		if (capacity < used + size)
			capacity = used + size;
		/* realloc() would leave the old bytes in the heap. */
		data = malloc(capacity);
		if (!data)
			return NULL;
		if (buffer->data)
			memcpy(data, buffer->data, used);
		buffer_done(buffer);
		buffer->data = data;
		buffer->capacity = capacity;
	}
	buffer->size = used + size;
	return buffer->data + used;
}

int buffer_append(struct buffer *buffer, const void *data, size_t size)
{
	uint8_t *space = buffer_extend(buffer, size);

	if (!space)
		return -ENOMEM;
	if (size > 0)
		memcpy(space, data, size);
	return 0;
}

void buffer_truncate(struct buffer *buffer, size_t size)
{
	if (!buffer->data || size >= buffer->size)
		return;
	explicit_bzero(buffer->data + size, buffer->size - size);
	buffer->size = size;
}

void buffer_consume(struct buffer *buffer, size_t size)
{
	if (size >= buffer->size) {
		buffer_done(buffer);
	} else if (size > 0) {
		memmove(buffer->data, buffer->data + size, buffer->size - size);
		buffer_truncate(buffer, buffer->size - size);
	}
}

void buffer_done(struct buffer *buffer)
{
	buffer_truncate(buffer, 0);
	free(buffer->data);
	*buffer = (struct buffer){ 0 };
}
