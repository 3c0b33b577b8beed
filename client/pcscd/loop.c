/* Time and logging that never block the loop. */
#include "loop.h"

#include <poll.h>
#include <stdarg.h>
#include <stdio.h>
#include <time.h>
#include <unistd.h>

#define LOG_PERIOD_MS 10000
#define LOG_LINES_MAX 100

struct event_base *loop;

uint64_t clock_ms(void)
{
	struct timespec now;

	clock_gettime(CLOCK_MONOTONIC, &now);
	return (uint64_t)now.tv_sec * 1000 + now.tv_nsec / 1000000;
}

void timer_start(struct event *timer, unsigned ms)
{
	evtimer_add(timer, (&(struct timeval){ ms / 1000, ms % 1000 * 1000 }));
}

void log_line(const char *format, ...)
{
	static uint64_t period;
	static unsigned lines;
	struct pollfd log = { STDERR_FILENO, POLLOUT };
	char text[400];
	va_list arguments;

	if (period != clock_ms() / LOG_PERIOD_MS) {
		period = clock_ms() / LOG_PERIOD_MS;
		lines = 0;
	}
	if (lines++ >= LOG_LINES_MAX || poll(&log, 1, 0) != 1 || log.revents != POLLOUT)
		return;
	va_start(arguments, format);
	vsnprintf(text, sizeof(text), format, arguments);
	va_end(arguments);
	fprintf(stderr, "slotd-pcscd: %s\n", text);
}
