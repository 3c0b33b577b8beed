/* Owns the memory of results. */
#include "core/result.h"

#include <stdalign.h>
#include <stdlib.h>
#include <string.h>

#include "frame.h"
#include "slotd.h"

struct result_part {
	struct result *owner;
	struct result_part *next;
	alignas(max_align_t) uint8_t data[];
};

struct result *result_new(Slotd__Message *message)
{
	struct result *result = malloc(sizeof(*result));

	if (result)
		*result = (struct result){ .message = message };
	else
		frame_message_free(message);
	return result;
}

void result_free(struct result *result)
{
	if (!result)
		return;
	while (result->parts) {
		struct result_part *part = result->parts;

		result->parts = part->next;
		free(part);
	}
	frame_message_free(result->message);
	free(result);
}

void slotd_result_free(const void *result)
{
	const struct result_part *part;

	if (!result)
		return;
	part = (const void *)((const uint8_t *)result - offsetof(struct result_part, data));
	result_free(part->owner);
}

static void *result_allocate(struct result *result, size_t size)
{
	struct result_part *part = malloc(sizeof(*part) + size);

	if (!part) {
		result->incomplete = true;
		return NULL;
	}
	part->owner = result;
	part->next = result->parts;
	result->parts = part;
	return part->data;
}

void *result_add(struct result *result, const void *value, size_t size)
{
	void *copy = result_allocate(result, size);

	return copy ? memcpy(copy, value, size) : NULL;
}

const void *result_add_array(struct result *result, const void *items, size_t count,
                             convert_fn *convert)
{
	const void *const *wire = items;
	const void **array = result_allocate(result, count * sizeof(*array));

	for (size_t i = 0; array && i < count; i++)
		array[i] = convert(result, wire[i]);
	return array;
}

const void *convert_nothing(struct result *result, const void *wire)
{
	return wire;
}

const uint8_t *bytes_from_wire(ProtobufCBinaryData bytes)
{
	return bytes.data ? bytes.data : (const uint8_t *)"";
}
