/* Sets libevent up and wraps its timers. */
#include "base/loop.h"

#include <errno.h>
#include <time.h>

static struct event_base *base;
static uint64_t started_ms;

int loop_init(void)
{
	struct event_config *config = event_config_new();

	if (!config)
		return -ENOMEM;
	event_config_set_flag(config, EVENT_BASE_FLAG_NOLOCK | EVENT_BASE_FLAG_IGNORE_ENV);
	base = event_base_new_with_config(config);
	event_config_free(config);
	started_ms = now_ms();
	return base ? 0 : -ENOMEM;
}

void loop_done(void)
{
	if (base)
		event_base_free(base);
	base = NULL;
}

struct event_base *loop_base(void)
{
	return base;
}

void loop_run_once(void)
{
	event_base_loop(base, EVLOOP_ONCE);
}

static uint64_t clock_us(clockid_t clock)
{
	struct timespec time;

	clock_gettime(clock, &time);
	return (uint64_t)time.tv_sec * 1000000 + time.tv_nsec / 1000;
}

uint64_t now_us(void)
{
	return clock_us(CLOCK_MONOTONIC);
}

uint64_t now_ms(void)
{
	return now_us() / 1000;
}

uint64_t loop_age_ms(void)
{
	return now_ms() - started_ms;
}

uint64_t wall_clock_us(void)
{
	return clock_us(CLOCK_REALTIME);
}

static void on_timer(evutil_socket_t fd, short what, void *data)
{
	struct timer *timer = data;

	timer->expired(timer->owner);
}

void timer_init(struct timer *timer, void (*expired)(void *owner), void *owner)
{
	timer->expired = expired;
	timer->owner = owner;
	event_assign(&timer->event, base, -1, 0, on_timer, timer);
}

void timer_start(struct timer *timer, uint64_t delay_ms)
{
	struct timeval delay = { .tv_sec = delay_ms / 1000, .tv_usec = delay_ms % 1000 * 1000 };

	event_add(&timer->event, &delay);
}

void timer_start_at(struct timer *timer, uint64_t deadline_ms)
{
	uint64_t now = now_ms();

	timer_start(timer, deadline_ms > now ? deadline_ms - now : 0);
}

void timer_soon(struct timer *timer)
{
	/* With EV_TIMEOUT, a later event_add() would take the activation back. */
	event_active(&timer->event, EV_READ, 0);
}

void timer_stop(struct timer *timer)
{
	event_del(&timer->event);
}

bool timer_running(const struct timer *timer)
{
	return event_pending(&timer->event, EV_TIMEOUT | EV_READ, NULL);
}
