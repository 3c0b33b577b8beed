/* The socket to the daemon: frames in, bytes out, and a descriptor for event loops. */
#pragma once

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>
#include <sys/types.h>
#include <sys/uio.h>

#include "slotd.pb-c.h"

struct stream {
	int fd;         /* -1 while there is no connection. */
	int poll_fd;    /* An epoll set that outlives each socket; -1 until someone asks for it. */
	bool inherited; /* The parent process uses the socket too. */
	bool wants_room;
	int patience_ms; /* The socket's receive timeout, or 0 while the socket is non-blocking. */
	uint8_t *input;
	size_t capacity;
	size_t start; /* Unread input lies between start and end. */
	size_t end;
};

/* Functions that can fail return a negative errno. None blocks unless told to wait. */

void stream_init(struct stream *stream);
/* Only closes descriptors, so a process that shares them is not affected. */
void stream_done(struct stream *stream);

/* In a forked child: keeps the socket, and lets go of the parent's epoll set. */
void stream_inherit(struct stream *stream);

int stream_open(struct stream *stream, const char *path);
void stream_close(struct stream *stream);
bool stream_is_open(const struct stream *stream);

/* Gives the connection up. What has arrived can still be read, and then the stream ends. */
void stream_break(struct stream *stream);

/* Returns the number of bytes taken, which may be 0. A failure breaks the stream. */
size_t stream_send(struct stream *stream, struct iovec *parts, size_t count);
void stream_want_room(struct stream *stream, bool wanted);

/* Whether stream_receive() may now be told to wait. It will then return within the timeout. */
bool stream_limit_waits(struct stream *stream, int timeout_ms);
/* Returns the number of bytes read, which may be 0; -EPIPE at the end of the stream. */
ssize_t stream_receive(struct stream *stream, bool wait);
bool stream_has_frame(const struct stream *stream);
/* Takes the frame that stream_has_frame() announced. NULL if it is malformed. */
Slotd__Message *stream_take_message(struct stream *stream);

int stream_poll_fd(struct stream *stream);
void stream_wait(const struct stream *stream, int timeout_ms);
