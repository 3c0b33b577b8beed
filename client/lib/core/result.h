/* A message from the daemon and the public structs that point into it, released as one. */
#pragma once

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#include "slotd.pb-c.h"

struct result {
	Slotd__Message *message;
	struct result_part *parts;
	bool incomplete; /* Memory ran out, so some pointer is NULL that must not be. */
};

/* Turns a wire message into its public struct. */
typedef const void *convert_fn(struct result *result, const void *wire);

/* For a message that only the library reads. */
convert_fn convert_nothing;

/* The result owns the message. If memory is short, this frees the message and returns NULL. */
struct result *result_new(Slotd__Message *message);
void result_free(struct result *result);

/* Copies a value into the result. slotd_result_free() on such a copy frees the whole result. */
void *result_add(struct result *result, const void *value, size_t size);
#define RESULT_ADD(result, value) result_add(result, &(value), sizeof(value))

/* Converts a repeated field into an array of pointers. */
const void *result_add_array(struct result *result, const void *items, size_t count,
                             convert_fn *convert);

/* The bytes of a field, never NULL. */
const uint8_t *bytes_from_wire(ProtobufCBinaryData bytes);
