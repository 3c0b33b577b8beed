/* The process's one event loop, its clocks, and timers that live inside their owners. */
#pragma once

#include <stdbool.h>
#include <stdint.h>

#include <event2/event.h>
#include <event2/event_struct.h>

/* libevent reads a coarse clock, so a timer may expire this much early. */
#define LOOP_TICK_MS 4

int loop_init(void);
void loop_done(void);
struct event_base *loop_base(void);
/* Waits until something happens, and runs all that follows from it. */
void loop_run_once(void);

/* Milliseconds that never jump, for deadlines. */
uint64_t now_ms(void);
/* The same clock in microseconds, for statistics. */
uint64_t now_us(void);
/* Milliseconds since loop_init(). */
uint64_t loop_age_ms(void);
/* Microseconds since 1970. */
uint64_t wall_clock_us(void);

struct timer {
	struct event event;
	void (*expired)(void *owner);
	void *owner;
};

void timer_init(struct timer *timer, void (*expired)(void *owner), void *owner);
/* Starting a timer that is running replaces its delay. */
void timer_start(struct timer *timer, uint64_t delay_ms);
void timer_start_at(struct timer *timer, uint64_t deadline_ms);
/* Expires once the current callback has returned, even if timer_start() follows. */
void timer_soon(struct timer *timer);
void timer_stop(struct timer *timer);
bool timer_running(const struct timer *timer);
