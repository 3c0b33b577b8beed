/* Lists the readers for a client, and subscribes for as long as the client keeps waiting. */
#include "view.h"

#include <string.h>

#include "result.h"

/* How soon a waiting client is made to look again while the daemon is away. */
#define RETRY_MS 500
/*
 * How long a subscription outlasts a wait. Programs wait in a loop, and each round would otherwise
 * cost a new subscription.
 */
#define LINGER_MS 5000

static bool looks_the_same(const struct reader *a, const struct reader *b)
{
	return strcmp(a->name, b->name) == 0 && a->state == b->state && a->sharing == b->sharing &&
	       a->atr_size == b->atr_size && memcmp(a->atr, b->atr, a->atr_size) == 0;
}

static void replace_readers(struct view *view, struct readers readers)
{
	history_update(&view->history, &readers);
	view->differs = readers.count != view->readers.count;
	for (size_t i = 0; i < readers.count && !view->differs; i++)
		view->differs = !looks_the_same(&readers.list[i], &view->readers.list[i]);
	readers_clear(&view->readers);
	view->readers = readers;
}

/* This callback runs in order with the events, so the listing covers all earlier events. */
static void on_listing(struct slotd_request *request, void *data)
{
	const struct slotd_listing *listing = slotd_request_get_listing(request);
	struct readers readers = { NULL };
	struct view *view = data;

	view->listing_result = result_from_error(slotd_request_get_error(request));
	view->differs = view->outdated = false;
	if (listing && !readers_replace(&readers, listing))
		view->listing_result = SCARD_E_NO_MEMORY;
	if (view->listing_result == SCARD_S_SUCCESS ||
	    view->listing_result == SCARD_W_SECURITY_VIOLATION)
		replace_readers(view, readers);
}

static void on_event(const struct slotd_event *event, void *data)
{
	((struct view *)data)->outdated = true;
}

static bool is_subscribed(const struct view *view)
{
	return view->subscription && !slotd_request_get_error(view->subscription);
}

static void on_dispatched(void *data)
{
	struct view *view = data;

	if (view->listing && slotd_request_is_done(view->listing)) {
		slotd_request_free(view->listing);
		view->listing = NULL;
		if (view->listing_result != SCARD_S_SUCCESS ||
		    (view->subscription && !is_subscribed(view)))
			timer_start(&view->retry, RETRY_MS);
		view->listener->refreshed(view->data, view->listing_result);
	}
	if (!view->listing && view->outdated)
		view->listener->outdated(view->data);
}

static void on_retry(evutil_socket_t fd, short what, void *data)
{
	((struct view *)data)->outdated = true;
	on_dispatched(data);
}

static void unsubscribe(evutil_socket_t fd, short what, void *data)
{
	struct view *view = data;

	slotd_unsubscribe(view->upstream.slotd);
	slotd_request_free(view->subscription);
	view->subscription = NULL;
	upstream_schedule(&view->upstream);
}

void view_init(struct view *view, const struct view_listener *listener, void *data)
{
	*view = (struct view){ .listener = listener, .data = data };
	evtimer_assign(&view->retry, loop, on_retry, view);
	evtimer_assign(&view->linger, loop, unsubscribe, view);
}

void view_done(struct view *view)
{
	event_del(&view->retry);
	event_del(&view->linger);
	upstream_close(&view->upstream);
	slotd_request_free(view->listing);
	slotd_request_free(view->subscription);
	view->listing = view->subscription = NULL;
	history_done(&view->history);
	readers_clear(&view->readers);
}

LONG view_open(struct view *view, const struct peer *peer)
{
	LONG result;

	if (view->upstream.slotd)
		return SCARD_S_SUCCESS;
	result = upstream_open(&view->upstream, peer, on_dispatched, view);
	if (result == SCARD_S_SUCCESS)
		slotd_set_event_callback(view->upstream.slotd, on_event, view);
	return result;
}

bool view_refresh(struct view *view)
{
	view->listing = slotd_list_async(view->upstream.slotd);
	if (!view->listing)
		return false;
	slotd_request_set_callback(view->listing, on_listing, view);
	upstream_schedule(&view->upstream);
	return true;
}

void view_watch(struct view *view)
{
	event_del(&view->linger);
	if (is_subscribed(view))
		return;
	slotd_request_free(view->subscription);
	view->subscription =
		slotd_subscribe_async(view->upstream.slotd, NULL,
	                              READER_EVENTS | SLOTD_EVENT_BIT(SLOTD_EVENT_SHARING_CHANGED),
	                              SLOTD_SUBSCRIBE_CHECK_PRESENCE, 0);
	if (!view->subscription)
		timer_start(&view->retry, RETRY_MS);
	upstream_schedule(&view->upstream);
}

void view_rest(struct view *view)
{
	timer_start(&view->linger, LINGER_MS);
}
