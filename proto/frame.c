/* Packs frames, and unpacks them into an arena that is bounded and wiped as a whole. */
#include "frame.h"

#include <stdalign.h>
#include <stdlib.h>
#include <string.h>

/* Room for the structs of a usual message, beside its bytes and strings. */
#define BLOCK_SPARE 640

struct block {
	struct block *next;
	size_t size;
	size_t used;
	alignas(max_align_t) uint8_t data[];
};

struct arena {
	struct block *first;
	struct block *last;
	size_t first_size;
	size_t remaining;
};

uint32_t frame_body_size(const uint8_t header[FRAME_HEADER_SIZE])
{
	return (uint32_t)header[0] << 24 | header[1] << 16 | header[2] << 8 | header[3];
}

size_t frame_size(const ProtobufCMessage *message)
{
	return FRAME_HEADER_SIZE + protobuf_c_message_get_packed_size(message);
}

void frame_pack(const ProtobufCMessage *message, uint8_t *frame)
{
	size_t size = protobuf_c_message_pack(message, frame + FRAME_HEADER_SIZE);

	frame[0] = size >> 24;
	frame[1] = size >> 16;
	frame[2] = size >> 8;
	frame[3] = size;
}

static struct block *arena_grow(struct arena *arena, size_t needed)
{
	size_t size = arena->last ? 2 * arena->last->size : arena->first_size;
	struct block *block;

	if (size < needed)
		size = needed;
	if (size > arena->remaining)
		size = arena->remaining;
	if (size < needed)
		return NULL;

	block = malloc(sizeof(*block) + size);
	if (!block)
		return NULL;
	*block = (struct block){ .size = size };
	arena->remaining -= size;
	if (arena->last)
		arena->last->next = block;
	else
		arena->first = block;
	arena->last = block;
	return block;
}

static void *arena_alloc(void *data, size_t size)
{
	struct arena *arena = data;
	struct block *block = arena->last;

	if (size > SIZE_MAX / 2)
		return NULL;
	size = (size + alignof(max_align_t) - 1) & ~(alignof(max_align_t) - 1);
	if (!block || size > block->size - block->used)
		block = arena_grow(arena, size);
	if (!block)
		return NULL;
	block->used += size;
	return block->data + block->used - size;
}

static void arena_keep(void *data, void *pointer)
{
}

static void blocks_free(struct block *block)
{
	while (block) {
		struct block *next = block->next;

		explicit_bzero(block->data, block->used);
		free(block);
		block = next;
	}
}

static struct block *first_block(const void *message)
{
	return (struct block *)((const uint8_t *)message - offsetof(struct block, data));
}

void *frame_unpack(const ProtobufCMessageDescriptor *type, const uint8_t *body, size_t size,
                   size_t memory_limit)
{
	struct arena arena = { .first_size = size + BLOCK_SPARE, .remaining = memory_limit };
	ProtobufCAllocator allocator = { arena_alloc, arena_keep, &arena };
	ProtobufCMessage *message;
	/*
	 * The arena begins with a copy of the top struct, so that its address leads to the arena.
	 */
	void *top = arena_alloc(&arena, type->sizeof_message);

	message = top ? protobuf_c_message_unpack(type, &allocator, size, body) : NULL;
	if (!message) {
		blocks_free(arena.first);
		return NULL;
	}
	return memcpy(top, message, type->sizeof_message);
}

size_t frame_message_memory(const void *message)
{
	size_t total = 0;

	for (const struct block *block = first_block(message); block; block = block->next)
		total += block->size;
	return total;
}

void frame_message_free(void *message)
{
	if (message)
		blocks_free(first_block(message));
}
