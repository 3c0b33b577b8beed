/* Sockets and timer_soon() stay with libevent. Delays wait in a table. */
#include "fake-loop.h"

#include "fuzz.h"

#define DELAYS_MAX 4096

static struct event_base *base;
static uint64_t clock_ms = 1;
static struct delay {
	struct timer *timer;
	uint64_t deadline_ms;
} delays[DELAYS_MAX];
static size_t delay_count;

int loop_init(void)
{
	base = event_base_new();
	require(base);
	return 0;
}

struct event_base *loop_base(void)
{
	return base;
}

void loop_run_once(void)
{
	event_base_loop(base, EVLOOP_NONBLOCK);
}

uint64_t now_ms(void)
{
	return clock_ms;
}

uint64_t now_us(void)
{
	return clock_ms * 1000;
}

uint64_t loop_age_ms(void)
{
	return clock_ms;
}

uint64_t wall_clock_us(void)
{
	return now_us();
}

static struct delay *find_delay(const struct timer *timer)
{
	for (size_t i = 0; i < delay_count; i++)
		if (delays[i].timer == timer)
			return &delays[i];
	return NULL;
}

static void drop_delay(const struct timer *timer)
{
	struct delay *delay = find_delay(timer);

	if (delay)
		*delay = delays[--delay_count];
}

/* As in libevent, expiring early also ends the delay. */
static void on_timer(evutil_socket_t fd, short what, void *data)
{
	struct timer *timer = data;

	drop_delay(timer);
	timer->expired(timer->owner);
}

void timer_init(struct timer *timer, void (*expired)(void *owner), void *owner)
{
	timer->expired = expired;
	timer->owner = owner;
	event_assign(&timer->event, base, -1, 0, on_timer, timer);
}

void timer_start_at(struct timer *timer, uint64_t deadline_ms)
{
	drop_delay(timer);
	require(delay_count < DELAYS_MAX);
	delays[delay_count++] = (struct delay){ timer, deadline_ms };
}

void timer_start(struct timer *timer, uint64_t delay_ms)
{
	timer_start_at(timer, clock_ms + delay_ms);
}

void timer_soon(struct timer *timer)
{
	event_active(&timer->event, EV_READ, 0);
}

void timer_stop(struct timer *timer)
{
	drop_delay(timer);
	event_del(&timer->event);
}

bool timer_running(const struct timer *timer)
{
	return find_delay(timer) || event_pending(&timer->event, EV_READ, NULL);
}

bool fake_loop_skip(uint64_t limit_ms)
{
	const struct delay *next = NULL;

	for (size_t i = 0; i < delay_count; i++)
		if (!next || delays[i].deadline_ms < next->deadline_ms)
			next = &delays[i];
	if (!next || (next->deadline_ms > clock_ms && next->deadline_ms - clock_ms > limit_ms))
		return false;
	if (next->deadline_ms > clock_ms)
		clock_ms = next->deadline_ms;
	timer_soon(next->timer);
	return true;
}
