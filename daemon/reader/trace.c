/* Decides which bytes of a message may be secret, and keeps the others. */
#include "reader/trace.h"

#include <string.h>

#include "reader/driver.h"

/* The ring is copied this many entries after a fault, so that the copy shows the recovery. */
#define ENTRIES_AFTER_FAULT 16

static reader_tracer *tracer;

void reader_set_tracer(reader_tracer *new_tracer)
{
	tracer = new_tracer;
}

static void keep(struct trace_history *history, const struct trace_entry *entry)
{
	struct trace_ring *ring = &history->latest;

	ring->entries[ring->count++ % TRACE_RING_SIZE] = *entry;
	if (ring->count == history->copy_at)
		history->around_fault = *ring;
}

static void keep_message(struct reader *reader, const struct trace_record *record)
{
	size_t head = record->secret_size ? record->secret_offset : record->size;
	size_t tail = record->size - head - record->secret_size - record->secret_tail;
	struct trace_entry entry = {
		.size = record->size,
		.channel = record->channel,
		.head_size = head < TRACE_HEAD_MAX ? head : TRACE_HEAD_MAX,
		.tail_size = tail < TRACE_TAIL_MAX ? tail : TRACE_TAIL_MAX,
		.checksum_size = record->secret_tail,
	};

	memcpy(entry.head, record->message, entry.head_size);
	memcpy(entry.tail, record->message + record->size - entry.checksum_size - entry.tail_size,
	       entry.tail_size);
	keep(&reader->history, &entry);
}

static void emit(struct reader *reader, const struct reader_command *command,
                 struct trace_record record, size_t head, size_t tail)
{
	/* Polling the button would fill the ring in a second. */
	bool is_poll = command && command->verb == READER_ESCAPE && !command->commits;

	if (record.size == 0)
		return;
	record.framing = reader->driver->framing;
	if (record.size > head + tail + record.secret_tail) {
		record.secret_offset = head;
		record.secret_size = record.size - head - tail - record.secret_tail;
	} else {
		record.secret_tail = 0;
	}
	if (!is_poll)
		keep_message(reader, &record);
	if (tracer)
		tracer(reader, &record);
}

static size_t public_size(const struct reader_command *command, uint8_t declared, size_t size)
{
	return verb_carries_data(command->verb) && declared != ALL_PUBLIC ? declared : size;
}

void trace_message(struct reader *reader, enum trace_channel channel, const uint8_t *message,
                   size_t size, size_t header_size)
{
	emit(reader, NULL, (struct trace_record){ channel, .message = message, .size = size },
	     header_size, 0);
}

void trace_command(struct reader *reader, const struct reader_command *command,
                   const uint8_t *message, size_t size, size_t header_size)
{
	emit(reader, command,
	     (struct trace_record){ TRACE_COMMAND, .message = message, .size = size },
	     header_size + public_size(command, command->public_head, size), 0);
}

void trace_reply(struct reader *reader, const struct reader_command *command,
                 const struct reader_reply *reply, const uint8_t *message, size_t size)
{
	struct trace_record record = { TRACE_REPLY, .message = message, .size = size };
	struct reply_mask mask = { command->public_reply_head, command->public_reply_tail };
	size_t header_size = reply->data - message;

	if (command->mask_reply)
		mask = command->mask_reply(reply->data, reply->size);
	/* Only the last piece of a chained reply ends in the status word. */
	if (reply->chain == CHAIN_FIRST || reply->chain == CHAIN_MIDDLE)
		mask.tail = 0;
	record.secret_tail = mask.checksum + size - header_size - reply->size;
	emit(reader, command, record, header_size + public_size(command, mask.head, size),
	     mask.tail);
}

void trace_fault(struct reader *reader, const char *event)
{
	struct trace_history *history = &reader->history;

	if (event)
		keep(history, &(struct trace_entry){ .event = event });
	/* A follow-up fault must not postpone the copy that shows the first fault. */
	if (history->copy_at <= history->latest.count)
		history->copy_at = history->latest.count + ENTRIES_AFTER_FAULT;
}
