/* A log that nobody reads refuses messages whole, and never blocks. */
#include <errno.h>
#include <fcntl.h>
#include <poll.h>
#include <stdio.h>
#include <sys/socket.h>
#include <sys/un.h>
#include <termios.h>
#include <unistd.h>

#include "base/log-sink.h"
#include "support.h"

#define LINE_SIZE 301

static void make_line(char line[LINE_SIZE + 1], unsigned number)
{
	snprintf(line, LINE_SIZE + 1, "%*u\n", LINE_SIZE - 1, number);
}

/* Returns how many lines the sink took. */
static unsigned fill(struct log_sink *sink)
{
	char line[LINE_SIZE + 1];

	for (unsigned count = 0;; count++) {
		int r;

		make_line(line, count);
		r = log_sink_write(sink, line, LINE_SIZE);
		if (r < 0) {
			assert_int_equal(r, -EAGAIN);
			assert_true(count > 0);
			return count;
		}
	}
}

static void assert_lines_arrive_whole(struct log_sink *sink, int reader)
{
	unsigned count = fill(sink);

	for (unsigned i = 0; i < count; i++) {
		char line[LINE_SIZE], wanted[LINE_SIZE + 1];

		for (size_t size = 0; size < LINE_SIZE;) {
			struct pollfd watch[] = { { reader, POLLIN }, { sink->fd, POLLOUT } };

			poll(watch, sink->rest_size > 0 ? 2 : 1, -1);
			log_sink_flush(sink);
			if (watch[0].revents) {
				ssize_t received = read(reader, line + size, LINE_SIZE - size);

				assert_true(received > 0);
				size += received;
			}
		}
		make_line(wanted, i);
		assert_memory_equal(line, wanted, LINE_SIZE);
	}
}

/* Tries the sink's own choice, and then the way that is left where it may not open `writer`. */
static void check_ends(int reader, int writer)
{
	struct log_sink sink;

	log_sink_open(&sink, writer);
	assert_lines_arrive_whole(&sink, reader);
	if (sink.fd != writer) {
		close(sink.fd);
		sink = (struct log_sink){ .kind = SINK_SHARED, .fd = writer };
		assert_lines_arrive_whole(&sink, reader);
	}
	assert_false(fcntl(writer, F_GETFL) & O_NONBLOCK);
	close(reader);
	close(writer);
}

static void a_pipe(void **state)
{
	int ends[2];

	assert_int_equal(pipe(ends), 0);
	check_ends(ends[0], ends[1]);
}

static void a_socket(void **state)
{
	int ends[2];

	assert_int_equal(socketpair(AF_UNIX, SOCK_STREAM, 0, ends), 0);
	check_ends(ends[0], ends[1]);
}

static void a_terminal(void **state)
{
	int master = posix_openpt(O_RDWR | O_NOCTTY), terminal;
	struct termios mode;

	assert_int_equal(unlockpt(master), 0);
	terminal = open(ptsname(master), O_RDWR | O_NOCTTY);
	assert_int_equal(tcgetattr(terminal, &mode), 0);
	cfmakeraw(&mode);
	assert_int_equal(tcsetattr(terminal, TCSANOW, &mode), 0);
	check_ends(master, terminal);
}

static void a_journal_that_restarts(void **state)
{
	struct sockaddr_un address = { .sun_family = AF_UNIX };
	char folder[] = "/tmp/slotd-journal-XXXXXX";
	struct log_sink sink = { .fd = -1 };

	snprintf(address.sun_path, sizeof(address.sun_path), "%s/socket", mkdtemp(folder));
	assert_false(log_sink_open_journal(&sink, address.sun_path));
	for (int life = 0; life < 2; life++) {
		int journal = socket(AF_UNIX, SOCK_DGRAM, 0);

		assert_int_equal(bind(journal, (struct sockaddr *)&address, sizeof(address)), 0);
		assert_true(life > 0 || log_sink_open_journal(&sink, address.sun_path));
		assert_lines_arrive_whole(&sink, journal);
		close(journal);
		unlink(address.sun_path);
	}
	close(sink.fd);
	rmdir(folder);
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test(a_pipe),
		cmocka_unit_test(a_socket),
		cmocka_unit_test(a_terminal),
		cmocka_unit_test(a_journal_that_restarts),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
