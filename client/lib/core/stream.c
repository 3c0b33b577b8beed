/* Moves bytes over the socket without blocking, and cuts the input into messages. */
#include "core/stream.h"

#include <errno.h>
#include <fcntl.h>
#include <poll.h>
#include <stdlib.h>
#include <string.h>
#include <sys/epoll.h>
#include <sys/socket.h>
#include <sys/un.h>
#include <unistd.h>

#include "frame.h"

#define INPUT_CAPACITY_MIN 4096
/* The kernel times a read coarsely, so short waits are left to poll(). */
#define WAITING_READ_MIN_MS 1000
/* Far above what a frame of real content unpacks to. */
#define MESSAGE_MEMORY_MAX (32 * FRAME_BODY_MAX)

void stream_init(struct stream *stream)
{
	*stream = (struct stream){ .fd = -1, .poll_fd = -1 };
}

static void stream_replace_input(struct stream *stream, uint8_t *input, size_t capacity)
{
	if (stream->input)
		explicit_bzero(stream->input, stream->end);
	free(stream->input);
	stream->input = input;
	stream->capacity = capacity;
}

static void stream_drop_socket(struct stream *stream)
{
	int poll_fd = stream->poll_fd;

	if (stream_is_open(stream))
		close(stream->fd);
	stream_replace_input(stream, NULL, 0);
	stream_init(stream);
	stream->poll_fd = poll_fd;
}

void stream_done(struct stream *stream)
{
	stream_drop_socket(stream);
	if (stream->poll_fd >= 0)
		close(stream->poll_fd);
	stream->poll_fd = -1;
}

void stream_inherit(struct stream *stream)
{
	if (stream->poll_fd >= 0)
		close(stream->poll_fd);
	stream->poll_fd = -1;
	stream->inherited = stream_is_open(stream);
}

bool stream_is_open(const struct stream *stream)
{
	return stream->fd >= 0;
}

static int stream_watch(const struct stream *stream, int operation)
{
	struct epoll_event event = { .events = EPOLLIN | (stream->wants_room ? EPOLLOUT : 0) };

	if (stream->poll_fd < 0 || !stream_is_open(stream))
		return 0;
	return epoll_ctl(stream->poll_fd, operation, stream->fd, &event) < 0 ? -errno : 0;
}

int stream_open(struct stream *stream, const char *path)
{
	struct sockaddr_un address = { .sun_family = AF_UNIX };
	int r;

	if (strlen(path) >= sizeof(address.sun_path))
		return -ENAMETOOLONG;
	memcpy(address.sun_path, path, strlen(path));

	stream->fd = socket(AF_UNIX, SOCK_STREAM | SOCK_NONBLOCK | SOCK_CLOEXEC, 0);
	if (stream->fd < 0)
		return -errno;
	/* A Unix socket connects at once or not at all. */
	if (connect(stream->fd, (struct sockaddr *)&address, sizeof(address)) < 0)
		r = -errno;
	else
		r = stream_watch(stream, EPOLL_CTL_ADD);
	if (r < 0)
		stream_drop_socket(stream);
	return r;
}

void stream_break(struct stream *stream)
{
	if (stream_is_open(stream))
		shutdown(stream->fd, SHUT_RDWR);
}

/* A forked child may hold the socket too, so close() alone would neither unwatch nor hang up. */
void stream_close(struct stream *stream)
{
	stream_watch(stream, EPOLL_CTL_DEL);
	stream_break(stream);
	stream_drop_socket(stream);
}

size_t stream_send(struct stream *stream, struct iovec *parts, size_t count)
{
	struct msghdr message = { .msg_iov = parts, .msg_iovlen = count };
	ssize_t sent = sendmsg(stream->fd, &message, MSG_NOSIGNAL | MSG_DONTWAIT);

	if (sent < 0 && errno != EAGAIN && errno != EINTR)
		stream_break(stream);
	return sent < 0 ? 0 : sent;
}

void stream_want_room(struct stream *stream, bool wanted)
{
	if (stream->wants_room == wanted)
		return;
	stream->wants_room = wanted;
	if (stream_watch(stream, EPOLL_CTL_MOD) < 0)
		stream_break(stream);
}

static size_t stream_unread(const struct stream *stream)
{
	return stream->end - stream->start;
}

/*
 * The size of the next frame, as far as it is known. For an oversized frame it is only the header.
 */
static size_t stream_frame_size(const struct stream *stream)
{
	uint32_t body_size;

	if (stream_unread(stream) < FRAME_HEADER_SIZE)
		return FRAME_HEADER_SIZE;
	body_size = frame_body_size(stream->input + stream->start);
	return FRAME_HEADER_SIZE + (body_size > FRAME_BODY_MAX ? 0 : body_size);
}

bool stream_has_frame(const struct stream *stream)
{
	return stream_unread(stream) >= stream_frame_size(stream);
}

/* Moves a partial frame that cannot end within the buffer to the start of a fitting one. */
static int stream_make_room(struct stream *stream)
{
	size_t needed = stream_frame_size(stream);
	size_t unread = stream_unread(stream);
	size_t capacity = needed > INPUT_CAPACITY_MIN ? needed : INPUT_CAPACITY_MIN;
	uint8_t *input;

	if (stream->start + needed <= stream->capacity)
		return 0;
	input = malloc(capacity);
	if (!input)
		return -ENOMEM;
	if (unread > 0)
		memcpy(input, stream->input + stream->start, unread);
	stream_replace_input(stream, input, capacity);
	stream->start = 0;
	stream->end = unread;
	return 0;
}

bool stream_limit_waits(struct stream *stream, int timeout_ms)
{
	/*
	 * A limit between a half and the whole of the timeout will do. Choosing the middle lets the
	 * next call keep it, without a system call.
	 */
	int patience_ms = timeout_ms / 4 * 3;
	struct timeval patience = { patience_ms / 1000, patience_ms % 1000 * 1000 };

	if (!stream_is_open(stream) || stream->wants_room || timeout_ms < WAITING_READ_MIN_MS)
		return false;
	if (stream->patience_ms <= timeout_ms && stream->patience_ms >= timeout_ms / 2)
		return true;
	if (setsockopt(stream->fd, SOL_SOCKET, SO_RCVTIMEO, &patience, sizeof(patience)) < 0 ||
	    (stream->patience_ms == 0 && fcntl(stream->fd, F_SETFL, 0) < 0))
		return false;
	stream->patience_ms = patience_ms;
	return true;
}

ssize_t stream_receive(struct stream *stream, bool wait)
{
	ssize_t received = stream_make_room(stream);

	if (received < 0)
		return received;
	received = recv(stream->fd, stream->input + stream->end, stream->capacity - stream->end,
	                wait ? 0 : MSG_DONTWAIT);
	if (received < 0 && (errno == EAGAIN || errno == EINTR))
		return 0;
	if (received <= 0)
		return -EPIPE;
	stream->end += received;
	return received;
}

Slotd__Message *stream_take_message(struct stream *stream)
{
	uint8_t *frame = stream->input + stream->start;
	size_t size = stream_frame_size(stream);
	Slotd__Message *message = NULL;

	if (frame_body_size(frame) <= FRAME_BODY_MAX)
		message = frame_unpack(&slotd__message__descriptor, frame + FRAME_HEADER_SIZE,
		                       size - FRAME_HEADER_SIZE, MESSAGE_MEMORY_MAX);
	explicit_bzero(frame, size);
	stream->start += size;
	if (stream->start == stream->end)
		stream->start = stream->end = 0;
	return message;
}

int stream_poll_fd(struct stream *stream)
{
	int r;

	if (stream->poll_fd >= 0)
		return stream->poll_fd;
	stream->poll_fd = epoll_create1(EPOLL_CLOEXEC);
	if (stream->poll_fd < 0)
		return -errno;
	r = stream_watch(stream, EPOLL_CTL_ADD);
	if (r < 0) {
		close(stream->poll_fd);
		stream->poll_fd = -1;
		return r;
	}
	return stream->poll_fd;
}

void stream_wait(const struct stream *stream, int timeout_ms)
{
	struct pollfd watch = { stream->fd, POLLIN | (stream->wants_room ? POLLOUT : 0) };

	poll(&watch, 1, timeout_ms);
}
