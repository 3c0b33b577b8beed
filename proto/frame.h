/* The framing of the wire protocol: a 4-byte big-endian length, then one protobuf message. */
#pragma once

#include <stddef.h>
#include <stdint.h>

#include <protobuf-c/protobuf-c.h>

#define PROTOCOL_VERSION 1
#define DEFAULT_SOCKET_PATH "/run/slotd/slotd.sock"

#define FRAME_HEADER_SIZE 4
#define FRAME_BODY_MAX (256 * 1024)

/* The length that a header announces. The caller checks it against FRAME_BODY_MAX. */
uint32_t frame_body_size(const uint8_t header[FRAME_HEADER_SIZE]);

/* The size of the message's frame, header included. */
size_t frame_size(const ProtobufCMessage *message);

/* Writes frame_size(message) bytes. */
void frame_pack(const ProtobufCMessage *message, uint8_t *frame);

/*
 * Returns NULL for a malformed body, or for one that would unpack to more than memory_limit
 * bytes. The message may hold secrets: release it with frame_message_free(), which wipes it.
 */
void *frame_unpack(const ProtobufCMessageDescriptor *type, const uint8_t *body, size_t size,
                   size_t memory_limit);

/* The memory that an unpacked message occupies. */
size_t frame_message_memory(const void *message);

void frame_message_free(void *message);
