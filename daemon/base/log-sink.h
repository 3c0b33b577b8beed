/* Where the log goes: a descriptor that takes whole messages, and is never waited for. */
#pragma once

#include <stdbool.h>
#include <stddef.h>

#define LOG_SINK_MESSAGE_MAX 1024

struct log_sink {
	enum {
		SINK_PLAIN,  /* A file, or our own non-blocking way into a pipe or terminal. */
		SINK_SHARED, /* A pipe or terminal that we cannot open for ourselves. */
		SINK_SOCKET,
		SINK_JOURNAL,
	} kind;
	int fd;
	const char *journal_path;
	char rest[LOG_SINK_MESSAGE_MAX]; /* The end of a message that was taken in part. */
	size_t rest_size;
};

/* Leaves the flags of `fd` alone, since other processes may share them. */
void log_sink_open(struct log_sink *sink, int fd);
/* Returns false, and leaves the sink alone, if no journal listens there. */
bool log_sink_open_journal(struct log_sink *sink, const char *path);

/* These return 0 or a negative errno, which is -EAGAIN if there is no room now. */
int log_sink_write(struct log_sink *sink, const char *message, size_t size);
/* Writes the rest of the last message, if there is any. */
int log_sink_flush(struct log_sink *sink);
