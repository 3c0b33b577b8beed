/* The one event loop, its clock and the log. */
#pragma once

#include <stdbool.h>
#include <stdint.h>

#include <event2/event.h>
#include <event2/event_struct.h>

extern struct event_base *loop;

uint64_t clock_ms(void);

void timer_start(struct event *timer, unsigned ms);

/* Writes a line to standard error. It is dropped if there are too many, or nobody reads them. */
__attribute__((format(printf, 1, 2))) void log_line(const char *format, ...);
