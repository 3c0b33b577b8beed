/*
 * Subscriptions. Each is a position in the history, so a slow subscriber costs no memory: it gets
 * the events when it reads again, or EVENTS_LOST and fresh state once the history has moved on.
 * An event goes to a few subscribers at once. The rest get it in slices, between which the loop
 * serves the readers and the other clients.
 */
#include <sched.h>

#include "frame.h"
#include "server/access.h"
#include "server/calls/calls.h"
#include "server/calls/filter-group.h"
#include "server/convert.h"
#include "server/handle.h"
#include "server/presence.h"
#include "slot/slots.h"

#define SEQ_FORGOTTEN 0
#define SERVED_AT_ONCE 16
/* Giving a subscriber one event costs 1. The write to its socket costs about as much as four. */
#define SLICE_COST_MAX 256
#define WRITE_COST 4
#define CORE_HELD_MAX_US 1000

struct subscription {
	struct handle handle;
	struct filter_group *group;
	struct list link; /* in the group's `members` */
	struct list backlog_link;
	struct presence_watch presence;
	bool behind;
	uint64_t seq;  /* while `behind`: the last event that was sent or skipped */
	uint64_t view; /* during a reload: view_of() under the old configuration */
};

static uint64_t gap_count;
/* The subscriptions that are behind only because their slice has not come. */
static struct list backlog = LIST_INITIALIZER(backlog);
static struct timer next_slice;
static uint64_t core_held_since_us;

static bool covers_slot(const struct subscription *subscription, const char *slot)
{
	return filter_group_names_slot(subscription->group, slot) &&
	       access_may_watch(subscription->handle.connection, slot);
}

/* Looking for a SAM takes a power-on, so it is done only for a subscriber that names its slots. */
static bool waits_for(struct presence_watch *watch, const struct slot *slot)
{
	const struct subscription *subscription =
		container_of(watch, struct subscription, presence);

	return covers_slot(subscription, slot->view.name) &&
	       (!slot->view.sam || subscription->group->filter.slot_count > 0);
}

static bool wants(const struct subscription *subscription, const struct slot_event *event)
{
	return filter_group_wants_type(subscription->group, event->type) &&
	       covers_slot(subscription, event->slot.name);
}

struct wire_event {
	Slotd__Message message;
	Slotd__Event event;
	struct wire_slot slot;
};

static Slotd__Message *start_event(struct wire_event *wire, enum event_type type, uint64_t seq,
                                   uint64_t time_us)
{
	slotd__message__init(&wire->message);
	slotd__event__init(&wire->event);
	wire->message.kind_case = SLOTD__MESSAGE__KIND_EVENT;
	wire->message.event = &wire->event;
	wire->event.type = (Slotd__EventType)type;
	wire->event.seq = seq;
	wire->event.time_us = time_us;
	return &wire->message;
}

static Slotd__Message *convert_event(struct wire_event *wire, const struct slot_event *event)
{
	start_event(wire, event->type, event->seq, event->time_us);
	wire->event.slot = convert_view(&wire->slot, &event->slot, event->detail);
	wire->event.in_doubt = event->in_doubt;
	if (event->detail)
		wire->event.detail = event->detail;
	return &wire->message;
}

static void send_state(struct subscription *subscription)
{
	uint64_t now = wall_clock_us();
	struct wire_event wire;

	subscription->seq = history_latest();
	list_for_each (struct slot, slot, slots_list(), link) {
		if (!covers_slot(subscription, slot->view.name))
			continue;
		start_event(&wire, EVENT_SLOT_STATE, subscription->seq, now);
		wire.event.slot = convert_slot(&wire.slot, slot);
		connection_send(subscription->handle.connection, &wire.message);
	}
}

static void report_gap(struct subscription *subscription)
{
	struct wire_event wire;

	gap_count++;
	start_event(&wire, EVENT_EVENTS_LOST, history_latest(), wall_clock_us());
	list_for_each (struct slot, slot, slots_list(), link)
		wire.event.state_count += covers_slot(subscription, slot->view.name);
	connection_send(subscription->handle.connection, &wire.message);
	send_state(subscription);
}

/* The last event that was packed, which the next subscriber is likely to want too. */
struct packed_event {
	const struct slot_event *event;
	struct buffer frame;
};

static void send_event(struct connection *connection, const struct slot_event *event,
                       struct packed_event *packed)
{
	struct wire_event wire;

	if (packed->event != event) {
		buffer_truncate(&packed->frame, 0);
		if (!buffer_extend(&packed->frame,
		                   frame_size(&convert_event(&wire, event)->base))) {
			packed->event = NULL;
			connection_hang_up(connection);
			return;
		}
		frame_pack(&wire.message.base, packed->frame.data);
		packed->event = event;
	}
	connection_send_frame(connection, &packed->frame);
}

static void leave_backlog(struct subscription *subscription)
{
	list_remove(&subscription->backlog_link);
	subscription->handle.connection->awaits_slice = false;
}

/* Returns how many events it has gone through. */
static unsigned catch_up(struct subscription *subscription, struct packed_event *packed)
{
	struct connection *connection = subscription->handle.connection;
	unsigned count = 0;

	leave_backlog(subscription);
	while (subscription->seq != history_latest() && !connection_is_congested(connection)) {
		const struct slot_event *event = history_find(++subscription->seq);

		count++;
		if (!event)
			report_gap(subscription);
		else if (wants(subscription, event))
			send_event(connection, event, packed);
	}
	subscription->behind = subscription->seq != history_latest();
	return count;
}

void subscription_catch_up(struct connection *connection)
{
	struct subscription *subscription = handle_first(connection, HANDLE_SUBSCRIPTION);
	struct packed_event packed = { 0 };

	if (subscription && subscription->behind)
		quota_count_work(connection->quota, catch_up(subscription, &packed));
	buffer_done(&packed.frame);
}

/*
 * On a terminal with one core, a paying client cannot send or read its APDU while the daemon works
 * through the backlog. Yielding after every slice would let a busy program starve the subscribers.
 */
static void share_core(void)
{
	if (now_us() - core_held_since_us < CORE_HELD_MAX_US)
		return;
	sched_yield();
	core_held_since_us = now_us();
}

static void serve_slice(void *unused)
{
	struct packed_event packed = { 0 };

	share_core();
	for (unsigned cost = 0; cost < SLICE_COST_MAX && !list_empty(&backlog);)
		cost += WRITE_COST +
		        catch_up(container_of(backlog.next, struct subscription, backlog_link),
		                 &packed);
	buffer_done(&packed.frame);
	if (!list_empty(&backlog))
		timer_start(&next_slice, 0);
}

static void join_backlog(struct subscription *subscription)
{
	if (!next_slice.expired)
		timer_init(&next_slice, serve_slice, NULL);
	if (list_empty(&backlog)) {
		timer_start(&next_slice, 0);
		core_held_since_us = now_us();
	}
	list_append(&backlog, &subscription->backlog_link);
	subscription->handle.connection->awaits_slice = true;
}

void subscription_catch_up_soon(struct connection *connection)
{
	struct subscription *subscription = handle_first(connection, HANDLE_SUBSCRIPTION);

	if (subscription && subscription->behind && !connection->awaits_slice)
		join_backlog(subscription);
}

/* A checksum of which slots the subscription covers. */
static uint64_t view_of(const struct subscription *subscription)
{
	uint64_t view = 0;

	list_for_each (struct slot, slot, slots_list(), link)
		view = view * 3 + covers_slot(subscription, slot->view.name);
	return view;
}

void subscription_note_view(struct connection *connection)
{
	struct subscription *subscription = handle_first(connection, HANDLE_SUBSCRIPTION);

	if (subscription)
		subscription->view = view_of(subscription);
}

void subscription_recheck_view(struct connection *connection)
{
	struct subscription *subscription = handle_first(connection, HANDLE_SUBSCRIPTION);

	if (!subscription || subscription->view == view_of(subscription))
		return;
	subscription->seq = SEQ_FORGOTTEN;
	subscription->behind = true;
	subscription_catch_up(connection);
}

/* Returns whether the subscriber has got the event now. */
static bool offer(struct subscription *subscription, const struct slot_event *event, bool now,
                  struct packed_event *packed)
{
	struct connection *connection = subscription->handle.connection;

	if (subscription->behind || !access_may_watch(connection, event->slot.name))
		return false;
	if (now && !connection_is_congested(connection)) {
		send_event(connection, event, packed);
		return true;
	}
	/*
	 * CARD_ANSWERED is not kept in the history, so a subscriber that cannot have it now misses
	 * it.
	 */
	if (event->type != EVENT_CARD_ANSWERED) {
		subscription->behind = true;
		subscription->seq = event->seq - 1;
		join_backlog(subscription);
	}
	return false;
}

void subscriptions_publish(const struct slot_event *event)
{
	struct packed_event packed = { 0 };
	unsigned served = 0;

	list_for_each (struct filter_group, group, filter_groups_list(), link) {
		if (!filter_group_wants_type(group, event->type) ||
		    !filter_group_names_slot(group, event->slot.name))
			continue;
		list_for_each (struct subscription, subscription, &group->members, link)
			served += offer(subscription, event, served < SERVED_AT_ONCE, &packed);
	}
	buffer_done(&packed.frame);
	if (event->type == EVENT_READER_ADDED)
		subscriptions_watch_buttons();
}

static bool wants_buttons(const struct filter_group *group)
{
	return filter_group_wants_type(group, EVENT_BUTTON_PRESSED) ||
	       filter_group_wants_type(group, EVENT_BUTTON_RELEASED);
}

static bool button_has_subscriber(const struct slot *slot)
{
	list_for_each (struct filter_group, group, filter_groups_list(), link) {
		if (!wants_buttons(group))
			continue;
		list_for_each (struct subscription, subscription, &group->members, link)
			if (covers_slot(subscription, slot->view.name))
				return true;
	}
	return false;
}

static void watch_buttons(void *unused)
{
	list_for_each (struct slot, slot, slots_list(), link)
		if (slot->view.index == 0 && slot->view.reader->can[CAPABILITY_BUTTON])
			button_watch(&slot->reader->button, button_has_subscriber(slot));
}

/* Waits for the loop, so that many changes cause only one pass over all subscriptions. */
void subscriptions_watch_buttons(void)
{
	static struct timer due;

	if (!due.expired)
		timer_init(&due, watch_buttons, NULL);
	timer_soon(&due);
}

uint64_t subscriptions_gap_count(void)
{
	return gap_count;
}

static void end_subscription(struct handle *handle)
{
	struct subscription *subscription = (struct subscription *)handle;
	bool had_buttons = wants_buttons(subscription->group);

	leave_backlog(subscription);
	presence_watch_stop(&subscription->presence);
	filter_group_leave(subscription->group, &subscription->link);
	if (had_buttons)
		subscriptions_watch_buttons();
}

static bool check_filter(struct request *request)
{
	const Slotd__Subscribe *subscribe = request->message->subscribe;

	if (subscribe->n_slots > FILTER_SLOTS_MAX) {
		request_fail(request, ERROR_LIMIT,
		             "a subscription names at most %d slots; name none to get all",
		             FILTER_SLOTS_MAX);
		return false;
	}
	for (size_t i = 0; i < subscribe->n_slots; i++)
		if (!request_check_future_slot(request, subscribe->slots[i]))
			return false;
	return request_check_rights(request, NULL, RIGHT_WATCH);
}

void call_subscribe(struct request *request)
{
	const Slotd__Subscribe *subscribe = request->message->subscribe;
	struct connection *connection = request->connection;
	struct handle *previous = handle_first(connection, HANDLE_SUBSCRIPTION);
	Slotd__Subscribed subscribed = SLOTD__SUBSCRIBED__INIT;
	Slotd__Reply reply = SLOTD__REPLY__INIT;
	struct subscription *subscription;

	if (!check_filter(request))
		return;
	subscription = handle_new(connection, request->message->id, HANDLE_SUBSCRIPTION,
	                          sizeof(*subscription), end_subscription);
	if (!subscription) {
		request_fail_memory(request);
		return;
	}
	list_init(&subscription->backlog_link);
	subscription->group = filter_group_join(subscribe, &subscription->link);
	if (!subscription->group) {
		handle_free(&subscription->handle);
		request_fail_memory(request);
		return;
	}
	if (subscribe->check_presence) {
		subscription->presence.covers = waits_for;
		presence_watch_start(&subscription->presence);
	}
	handle_close(previous);
	if (wants_buttons(subscription->group))
		subscriptions_watch_buttons();

	if (subscribe->resume)
		subscription->seq = subscribe->since ? subscribe->since : history_origin();
	else
		send_state(subscription);
	/* A number beyond our latest comes from another run of the daemon. */
	if (subscription->seq > history_latest())
		subscription->seq = SEQ_FORGOTTEN;
	subscription->behind = subscription->seq != history_latest();
	subscribed.seq = subscription->seq;
	reply.result_case = SLOTD__REPLY__RESULT_SUBSCRIBED;
	reply.subscribed = &subscribed;
	request_reply(request, &reply);
	subscription_catch_up(connection);
}
