/* PC/SC's ways of returning bytes. */
#include "output.h"

#include <stdlib.h>
#include <string.h>

void output_add(struct output *output, const void *data, size_t size)
{
	if (size > 0 && output->size + size <= output->capacity)
		memcpy(output->buffer + output->size, data, size);
	output->size += size;
}

void output_add_big_endian(struct output *output, uint32_t value, size_t size)
{
	while (size-- > 0)
		output_add(output, &(uint8_t){ value >> 8 * size }, 1);
}

void output_add_little_endian(struct output *output, uint32_t value, size_t size)
{
	for (size_t i = 0; i < size; i++)
		output_add(output, &(uint8_t){ value >> 8 * i }, 1);
}

LONG output_finish(const struct output *output, DWORD *ret_size)
{
	*ret_size = output->size;
	return output->size <= output->capacity ? SCARD_S_SUCCESS : SCARD_E_INSUFFICIENT_BUFFER;
}

LONG output_copy(void *buffer, DWORD *size, const void *data, size_t data_size)
{
	struct output output = { buffer, *size };

	if (*size == SCARD_AUTOALLOCATE) {
		if (!buffer)
			return SCARD_E_INVALID_PARAMETER;
		output.buffer = calloc(1, data_size + 1);
		memcpy(buffer, &output.buffer, sizeof(output.buffer));
		if (!output.buffer)
			return SCARD_E_NO_MEMORY;
	} else if (!buffer) {
		*size = data_size;
		return SCARD_S_SUCCESS;
	}
	output_add(&output, data, data_size);
	return output_finish(&output, size);
}
