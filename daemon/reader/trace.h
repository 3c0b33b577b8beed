/* Passes a reader's traffic to a live tracer, and keeps the last messages for a later dump. */
#pragma once

#include "reader/command.h"

#define TRACE_RING_SIZE 64
#define TRACE_HEAD_MAX 56
#define TRACE_TAIL_MAX 4

struct reader;

enum trace_channel {
	TRACE_COMMAND = 1,
	TRACE_REPLY,
	TRACE_NOTICE,
};

struct trace_record {
	enum trace_channel channel;
	const char *framing;
	const uint8_t *message;
	size_t size;
	size_t secret_offset;
	size_t secret_size;
	size_t secret_tail; /* a checksum at the very end, which would leak the secret */
};

/* A message without its secrets: the head, masked bytes, the tail, and a masked checksum. */
struct trace_entry {
	const char *event; /* If set, the entry records this fault instead of a message. */
	uint32_t size;
	uint8_t channel;
	uint8_t head_size, tail_size, checksum_size;
	uint8_t head[TRACE_HEAD_MAX], tail[TRACE_TAIL_MAX];
};

/* Entry N is at N % TRACE_RING_SIZE. */
struct trace_ring {
	uint64_t count;
	struct trace_entry entries[TRACE_RING_SIZE];
};

struct trace_history {
	struct trace_ring latest;
	/* A copy from shortly after the last fault, which later traffic cannot push out. */
	struct trace_ring around_fault;
	uint64_t copy_at; /* the count at which that copy is due */
};

typedef void reader_tracer(const struct reader *reader, const struct trace_record *record);

/* NULL ends tracing. */
void reader_set_tracer(reader_tracer *tracer);

/* For drivers. A message's first `header_size` bytes hold no secret. */
void trace_message(struct reader *reader, enum trace_channel channel, const uint8_t *message,
                   size_t size, size_t header_size);
/* A command may declare more of its own message public, and of its reply. */
void trace_command(struct reader *reader, const struct reader_command *command,
                   const uint8_t *message, size_t size, size_t header_size);
/* `reply->data` points into the message. Whatever follows the data there is a checksum. */
void trace_reply(struct reader *reader, const struct reader_command *command,
                 const struct reader_reply *reply, const uint8_t *message, size_t size);

/*
 * Marks a fault. `event` must outlive the reader, and is NULL if the last message shows the fault.
 */
void trace_fault(struct reader *reader, const char *event);
