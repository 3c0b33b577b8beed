/*
 * SCardGetStatusChange(). A call that need not wait is answered from one listing. Any other call
 * subscribes to events for as long as it waits, so a program that is not waiting costs the daemon
 * nothing.
 */
#include <limits.h>
#include <poll.h>
#include <pthread.h>
#include <string.h>
#include <strings.h>
#include <time.h>

#include "context.h"
#include "listing.h"
#include "result.h"

#define NEVER UINT64_MAX
#define PNP_NAME "\\\\?PnP?\\Notification"
#define SHARING (SCARD_STATE_INUSE | SCARD_STATE_EXCLUSIVE)
#define GONE (SCARD_STATE_UNKNOWN | SCARD_STATE_UNAVAILABLE)
/* How long a wait goes on without the daemon. It covers a restart, but does not hide an outage. */
#define RESTART_GRACE_MS 2000

/*
 * Programs from Windows pass the number of readers in the field where the PnP reader has its count
 * of changes. So our counts start above any such number, and a lower value is ignored.
 */
#define PNP_COUNT_FIRST 0x100
#define PNP_COUNT_LAST 0x7FFF

struct watch {
	struct context *context;
	struct slotd *slotd;
	SCARD_READERSTATE *states;
	size_t count;
	uint64_t deadline_ms;
	struct waiter waiter;
	int cancel_state; /* The calling thread's, to restore it. */

	struct readers at_entry;
	struct readers now;
	uint32_t states_owed; /* SLOT_STATE events still to come before `now` is complete. */
	uint64_t give_up_ms;  /* NEVER while the daemon is there. */
	bool out_of_memory;
};

static uint64_t clock_ms(void)
{
	struct timespec now;

	clock_gettime(CLOCK_MONOTONIC, &now);
	return (uint64_t)now.tv_sec * 1000 + now.tv_nsec / 1000000;
}

static bool is_pnp(const SCARD_READERSTATE *state)
{
	return strcasecmp(state->szReader, PNP_NAME) == 0;
}

static bool is_ignored(const SCARD_READERSTATE *state)
{
	return state->dwCurrentState & SCARD_STATE_IGNORE;
}

/* ---- What counts as a change ---- */

static bool count_differs(DWORD believed, DWORD actual)
{
	return (believed & STATE_COUNT_MASK) && ((believed ^ actual) & STATE_COUNT_MASK);
}

/*
 * `believed` is the caller's dwCurrentState. A flag that is missing there is no claim about the
 * reader, except for SCARD_STATE_MUTE.
 */
static bool belief_is_wrong(DWORD believed, const struct reader *reader)
{
	DWORD actual = reader->state;
	bool present = actual & SCARD_STATE_PRESENT;

	if (believed == SCARD_STATE_UNAWARE || (believed & GONE) || count_differs(believed, actual))
		return true;
	if (believed & (present ? SCARD_STATE_EMPTY : SCARD_STATE_PRESENT))
		return true;
	if (present && ((believed ^ actual) & SCARD_STATE_MUTE))
		return true;
	/* An empty slot with shared handles shows no sharing flag, but that is not a change. */
	return (present || reader->sharing <= 0) && (believed & SHARING & ~actual);
}

static void report_reader(const struct watch *watch, SCARD_READERSTATE *state)
{
	const struct reader *before = readers_find(&watch->at_entry, state->szReader);
	const struct reader *reader = readers_find(&watch->now, state->szReader);
	bool changed;

	if (reader) {
		state->dwEventState = reader->state;
		state->cbAtr = reader->atr_size;
		memcpy(state->rgbAtr, reader->atr, reader->atr_size);
		changed = belief_is_wrong(state->dwCurrentState, reader) ||
		          (reader->state ^ before->state) & STATE_COUNT_MASK;
	} else {
		state->dwEventState = GONE;
		changed = !(state->dwCurrentState & SCARD_STATE_UNKNOWN);
	}
	if (changed)
		state->dwEventState |= SCARD_STATE_CHANGED;
}

static void report_pnp(const struct watch *watch, SCARD_READERSTATE *state, unsigned changes)
{
	DWORD count = PNP_COUNT_FIRST + changes % (PNP_COUNT_LAST - PNP_COUNT_FIRST + 1);
	DWORD believed = (state->dwCurrentState & STATE_COUNT_MASK) >> 16;

	state->dwEventState = count << 16;
	if (readers_digest(&watch->now) != readers_digest(&watch->at_entry) ||
	    (believed >= PNP_COUNT_FIRST && believed != count))
		state->dwEventState |= SCARD_STATE_CHANGED;
}

/* Fills in the caller's states, and returns whether any has changed. */
static bool watch_report(struct watch *watch)
{
	struct history *history = &watch->context->history;
	bool changed = false;
	unsigned reader_changes;

	registry_lock();
	history_update(history, &watch->now);
	reader_changes = history->reader_changes;
	registry_unlock();

	for (SCARD_READERSTATE *state = watch->states; state < watch->states + watch->count;
	     state++) {
		if (is_ignored(state))
			state->dwEventState = 0;
		else if (is_pnp(state))
			report_pnp(watch, state, reader_changes);
		else
			report_reader(watch, state);
		changed |= !!(state->dwEventState & SCARD_STATE_CHANGED);
	}
	return changed;
}

/* ---- Waiting ---- */

static void on_event(const struct slotd_event *event, void *data)
{
	struct watch *watch = data;

	if (event->type == SLOTD_EVENT_EVENTS_LOST) {
		readers_clear(&watch->now);
		watch->states_owed = event->state_count;
	} else if (event->type == SLOTD_EVENT_READER_REMOVED) {
		readers_remove(&watch->now, event->slot->name);
	} else {
		watch->out_of_memory |= !readers_update(&watch->now, event->slot);
	}
	if (event->type == SLOTD_EVENT_SLOT_STATE && watch->states_owed > 0)
		watch->states_owed--;
}

static void on_connection(const struct slotd_error *error, void *data)
{
	struct watch *watch = data;

	if (!error)
		watch->give_up_ms = NEVER;
	else if (watch->give_up_ms == NEVER)
		watch->give_up_ms = clock_ms() + RESTART_GRACE_MS;
}

/*
 * Sharing counts as a change only when a mode that the caller has named ends. So most waiters can
 * sleep through every connect.
 */
static uint64_t watch_event_types(const struct watch *watch)
{
	for (size_t i = 0; i < watch->count; i++)
		if (watch->states[i].dwCurrentState & SHARING)
			return READER_EVENTS | SLOTD_EVENT_BIT(SLOTD_EVENT_SHARING_CHANGED);
	return READER_EVENTS;
}

static int watch_poll_timeout(const struct watch *watch, uint64_t now_ms)
{
	uint64_t end_ms =
		watch->deadline_ms < watch->give_up_ms ? watch->deadline_ms : watch->give_up_ms;
	int due_ms = slotd_get_timeout(watch->slotd);

	if (end_ms == NEVER || (due_ms >= 0 && (uint64_t)due_ms < end_ms - now_ms))
		return due_ms;
	return end_ms - now_ms < INT_MAX ? (int)(end_ms - now_ms) : INT_MAX;
}

/* This is the one place where the thread can be cancelled, since no request is under way here. */
static int watch_poll(const struct watch *watch, struct pollfd sources[2], int timeout_ms)
{
	int ready;

	pthread_setcancelstate(watch->cancel_state, NULL);
	ready = poll(sources, 2, timeout_ms);
	pthread_setcancelstate(PTHREAD_CANCEL_DISABLE, NULL);
	return ready;
}

static LONG watch_follow_events(struct watch *watch)
{
	struct pollfd sources[] = { { slotd_get_fd(watch->slotd), POLLIN },
		                    { watch->waiter.cancel_fd, POLLIN } };

	while (sources[0].fd >= 0 && !watch->out_of_memory) {
		uint64_t now_ms = clock_ms();

		if (watch->states_owed == 0 && watch_report(watch))
			return SCARD_S_SUCCESS;
		if (now_ms >= watch->give_up_ms || now_ms >= watch->deadline_ms)
			return watch->give_up_ms == NEVER ? SCARD_E_TIMEOUT : SCARD_E_NO_SERVICE;
		if (watch_poll(watch, sources, watch_poll_timeout(watch, now_ms)) > 0 &&
		    sources[1].revents)
			return SCARD_E_CANCELLED;
		slotd_dispatch(watch->slotd);
	}
	return SCARD_E_NO_MEMORY;
}

static LONG watch_wait(struct watch *watch)
{
	struct slotd *slotd = watch->slotd;
	LONG result;

	readers_clear(&watch->now);
	slotd_set_event_callback(slotd, on_event, watch);
	slotd_set_connection_callback(slotd, on_connection, watch);
	slotd_subscribe(slotd, NULL, watch_event_types(watch), SLOTD_SUBSCRIBE_CHECK_PRESENCE, 0);
	result = result_from_error(slotd_last_error(slotd));
	return result == SCARD_S_SUCCESS ? watch_follow_events(watch) : result;
}

/* The listing's round trip also drains the events that the last wait left behind. */
static LONG watch_look(struct watch *watch)
{
	LONG result = listing_fetch(&watch->at_entry, watch->slotd);
	struct watch first = *watch;

	if (result != SCARD_S_SUCCESS)
		return result;
	for (size_t i = 0; i < watch->count; i++)
		if (!is_pnp(&watch->states[i]) &&
		    !readers_find(&watch->at_entry, watch->states[i].szReader))
			return SCARD_E_UNKNOWN_READER;
	first.now = first.at_entry;
	return watch_report(&first) ? SCARD_S_SUCCESS : SCARD_E_TIMEOUT;
}

static LONG watch_look_and_wait(struct watch *watch)
{
	LONG result = context_add_waiter(watch->context, &watch->waiter);

	if (result == SCARD_S_SUCCESS)
		result = watch_look(watch);
	return result == SCARD_E_TIMEOUT ? watch_wait(watch) : result;
}

/* This cleanup also runs if the program ends a wait by cancelling its thread. */
static void watch_done(struct watch *watch)
{
	context_remove_waiter(&watch->waiter);
	if (watch->slotd) {
		slotd_unsubscribe(watch->slotd);
		slotd_set_event_callback(watch->slotd, NULL, NULL);
		slotd_set_connection_callback(watch->slotd, NULL, NULL);
	}
	context_give_back(watch->context, watch->slotd);
	readers_clear(&watch->at_entry);
	readers_clear(&watch->now);
	pthread_setcancelstate(watch->cancel_state, NULL);
}

LONG SCardGetStatusChange(SCARDCONTEXT id, DWORD timeout_ms, SCARD_READERSTATE *states, DWORD count)
{
	AUTO_CONTEXT context = context_find(id);
	__attribute__((cleanup(watch_done))) struct watch watch = {
		.context = context,
		.states = states,
		.count = count,
		.give_up_ms = NEVER,
	};
	bool all_ignored = true;

	pthread_setcancelstate(PTHREAD_CANCEL_DISABLE, &watch.cancel_state);
	if (!states && count > 0)
		return SCARD_E_INVALID_PARAMETER;
	for (size_t i = 0; i < count; i++) {
		if (!states[i].szReader)
			return SCARD_E_INVALID_VALUE;
		all_ignored &= is_ignored(&states[i]);
	}
	if (all_ignored)
		return SCARD_S_SUCCESS;
	if (!context)
		return SCARD_E_INVALID_HANDLE;

	/* The clock is rounded down, and the wait must not end early. */
	watch.deadline_ms = timeout_ms >= INFINITE ? NEVER : clock_ms() + timeout_ms + 1;
	watch.slotd = context_borrow(context);
	return timeout_ms == 0 ? watch_look(&watch) : watch_look_and_wait(&watch);
}
