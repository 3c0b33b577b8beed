/* One timer serves all waiters, and runs only while there is one. */
#include "server/presence.h"

#include "slot/slots.h"
#include "turn/turns.h"

#define CHECK_INTERVAL_MS 10000

static struct list watches = LIST_INITIALIZER(watches);
static struct timer timer;
/* The deadline stays when the last waiter leaves, since some programs wait in many short rounds. */
static uint64_t due_ms;

static bool is_watched(const struct slot *slot)
{
	list_for_each (struct presence_watch, watch, &watches, link)
		if (watch->covers(watch, slot))
			return true;
	return false;
}

static void check(void *unused)
{
	list_for_each (struct slot, slot, slots_list(), link)
		if (is_watched(slot))
			turns_check_presence(slot);
	due_ms = now_ms() + CHECK_INTERVAL_MS;
	timer_start_at(&timer, due_ms);
}

void presence_watch_start(struct presence_watch *watch)
{
	if (!due_ms)
		due_ms = now_ms() + CHECK_INTERVAL_MS;
	if (list_empty(&watches)) {
		timer_init(&timer, check, NULL);
		timer_start_at(&timer, due_ms);
	}
	list_append(&watches, &watch->link);
}

void presence_watch_stop(struct presence_watch *watch)
{
	if (!watch->covers)
		return;
	list_remove(&watch->link);
	if (list_empty(&watches))
		timer_stop(&timer);
}
