/* Each kind of descriptor has its own way of writing without blocking. */
#include "base/log-sink.h"

#include <errno.h>
#include <fcntl.h>
#include <poll.h>
#include <stdio.h>
#include <string.h>
#include <sys/socket.h>
#include <sys/stat.h>
#include <sys/un.h>
#include <unistd.h>

/* Room for a burst while the journal is busy. The kernel caps it. */
#define JOURNAL_BUFFER_SIZE (1024 * 1024)

void log_sink_open(struct log_sink *sink, int fd)
{
	struct stat status;
	char path[32];
	int own;

	*sink = (struct log_sink){ .kind = SINK_PLAIN, .fd = fd };
	if (fstat(fd, &status) < 0)
		return;
	if (S_ISSOCK(status.st_mode))
		sink->kind = SINK_SOCKET;
	if (!S_ISFIFO(status.st_mode) && !isatty(fd))
		return;
	/* Opening the file again gives us flags of our own, which dup() would not. */
	snprintf(path, sizeof(path), "/proc/self/fd/%d", fd);
	own = open(path, O_WRONLY | O_NONBLOCK | O_NOCTTY | O_CLOEXEC);
	if (own >= 0)
		sink->fd = own;
	else
		sink->kind = SINK_SHARED;
}

static bool journal_connect(int fd, const char *path)
{
	struct sockaddr_un address = { .sun_family = AF_UNIX };

	snprintf(address.sun_path, sizeof(address.sun_path), "%s", path);
	return connect(fd, (struct sockaddr *)&address, sizeof(address)) == 0;
}

/* sd_journal_send() would wait for room, so the sink speaks the journal's native protocol. */
bool log_sink_open_journal(struct log_sink *sink, const char *path)
{
	int fd = socket(AF_UNIX, SOCK_DGRAM | SOCK_CLOEXEC, 0);

	if (fd < 0)
		return false;
	if (!journal_connect(fd, path)) {
		close(fd);
		return false;
	}
	setsockopt(fd, SOL_SOCKET, SO_SNDBUF, &(int){ JOURNAL_BUFFER_SIZE }, sizeof(int));
	*sink = (struct log_sink){ .kind = SINK_JOURNAL, .fd = fd, .journal_path = path };
	return true;
}

/* A writable pipe has room for PIPE_BUF bytes, but a terminal promises only one. */
static ssize_t write_shared(int fd, const char *bytes, size_t size)
{
	struct pollfd watch = { fd, POLLOUT };

	if (poll(&watch, 1, 0) > 0)
		return write(fd, bytes, isatty(fd) ? 1 : size);
	errno = EAGAIN;
	return -1;
}

static ssize_t write_some(const struct log_sink *sink, const char *bytes, size_t size)
{
	ssize_t sent;

	if (sink->kind == SINK_PLAIN)
		return write(sink->fd, bytes, size);
	if (sink->kind == SINK_SHARED)
		return write_shared(sink->fd, bytes, size);
	sent = send(sink->fd, bytes, size, MSG_DONTWAIT | MSG_NOSIGNAL);
	/* The journal's socket may have been made anew. */
	if (sent < 0 && errno != EAGAIN && sink->kind == SINK_JOURNAL &&
	    journal_connect(sink->fd, sink->journal_path))
		sent = send(sink->fd, bytes, size, MSG_DONTWAIT | MSG_NOSIGNAL);
	return sent;
}

int log_sink_flush(struct log_sink *sink)
{
	while (sink->rest_size > 0) {
		ssize_t written = write_some(sink, sink->rest, sink->rest_size);

		if (written <= 0)
			return written < 0 ? -errno : -EIO;
		sink->rest_size -= written;
		memmove(sink->rest, sink->rest + written, sink->rest_size);
	}
	return 0;
}

int log_sink_write(struct log_sink *sink, const char *message, size_t size)
{
	int r = size > sizeof(sink->rest) ? -EMSGSIZE : log_sink_flush(sink);

	if (r < 0)
		return r;
	memcpy(sink->rest, message, size);
	sink->rest_size = size;
	r = log_sink_flush(sink);
	if (sink->rest_size < size)
		return 0;
	sink->rest_size = 0;
	return r;
}
