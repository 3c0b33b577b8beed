/* Hands reader traffic to whoever traces it, marking the bytes that may be secret. */
#include "reader/driver.h"

static reader_tracer *tracer;

void reader_set_tracer(reader_tracer *new_tracer)
{
	tracer = new_tracer;
}

static size_t public_size(const struct reader_command *command, uint8_t declared, size_t size)
{
	return verb_carries_data(command->verb) && declared != ALL_PUBLIC ? declared : size;
}

static void emit(struct reader *reader, enum trace_channel channel, const uint8_t *message,
                 size_t size, size_t head, size_t tail)
{
	struct trace_record record = { channel, reader->driver->framing, message, size };

	if (size > head + tail) {
		record.secret_offset = head;
		record.secret_size = size - head - tail;
	}
	if (size > 0)
		tracer(reader, &record);
}

void reader_trace(struct reader *reader, enum trace_channel channel, const uint8_t *message,
                  size_t size, size_t header_size)
{
	if (!tracer)
		return;
	if (channel == TRACE_COMMAND && reader->current) {
		const struct reader_command *command = &reader->current->operation->command;

		header_size += public_size(command, command->public_head, size);
	}
	emit(reader, channel, message, size, header_size, 0);
}

void reader_trace_reply(struct reader *reader, const uint8_t *message, size_t size,
                        size_t header_size)
{
	const struct reader_command *command;

	if (!tracer || !reader->current) {
		reader_trace(reader, TRACE_REPLY, message, size, header_size);
		return;
	}
	command = &reader->current->operation->command;
	emit(reader, TRACE_REPLY, message, size,
	     header_size + public_size(command, command->public_reply_head, size),
	     command->public_reply_tail);
}
