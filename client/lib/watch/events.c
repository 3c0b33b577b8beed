/* Subscribes to events, delivers them, and resumes where a lost connection left off. */
#include "watch/events.h"

#include <stdlib.h>
#include <string.h>

#include "core/dispatch.h"
#include "listing.h"

#define FILTER_SLOTS_MAX 16
#define EVENT_TYPES_MAX 64
#define PAUSE_MIN_MS 50
#define PAUSE_MAX_MS 2000
/* Older than any daemon's first event, so resuming here brings EVENTS_LOST and fresh state. */
#define SEQ_LONG_GONE 1

struct filter {
	bool resume;
	bool check_presence;
	uint64_t since;
	uint64_t types;
	size_t slot_count;
	char *slots[FILTER_SLOTS_MAX];
	char text[];
};

const char *slotd_event_type_name(enum slotd_event_type type)
{
	static const char *const names[] = {
		[SLOTD_EVENT_SLOT_STATE] = "slot_state",
		[SLOTD_EVENT_EVENTS_LOST] = "events_lost",
		[SLOTD_EVENT_READER_ADDED] = "reader_added",
		[SLOTD_EVENT_READER_REMOVED] = "reader_removed",
		[SLOTD_EVENT_CARD_INSERTED] = "card_inserted",
		[SLOTD_EVENT_CARD_READY] = "card_ready",
		[SLOTD_EVENT_CARD_MUTE] = "card_mute",
		[SLOTD_EVENT_CARD_REMOVED] = "card_removed",
		[SLOTD_EVENT_CARD_RESET] = "card_reset",
		[SLOTD_EVENT_CARD_POWERED_OFF] = "card_powered_off",
		[SLOTD_EVENT_BUTTON_PRESSED] = "button_pressed",
		[SLOTD_EVENT_BUTTON_RELEASED] = "button_released",
		[SLOTD_EVENT_SHARING_CHANGED] = "sharing_changed",
		[SLOTD_EVENT_READER_FAULT] = "reader_fault",
		[SLOTD_EVENT_CARD_ANSWERED] = "card_answered",
	};

	return (size_t)type < sizeof(names) / sizeof(*names) && names[type] ? names[type]
	                                                                    : "unknown";
}

static struct filter *filter_new(const char *const *slots, size_t count, uint64_t types,
                                 bool check_presence)
{
	struct filter *filter;
	size_t size = 0;
	char *text;

	for (size_t i = 0; i < count; i++)
		size += strlen(slots[i]) + 1;
	filter = malloc(sizeof(*filter) + size);
	if (!filter)
		return NULL;
	*filter = (struct filter){ .check_presence = check_presence,
		                   .types = types,
		                   .slot_count = count };
	text = filter->text;
	for (size_t i = 0; i < count; i++) {
		filter->slots[i] = text;
		text = stpcpy(text, slots[i]) + 1;
	}
	return filter;
}

void subscription_clear(struct subscription *subscription)
{
	free(subscription->filter);
	subscription->filter = NULL;
	subscription->wanted = false;
	subscription->id = 0;
}

static void subscription_pause(struct subscription *subscription)
{
	subscription->renew_ms = clock_ms() + subscription->pause_ms;
	subscription->pause_ms *= 2;
	if (subscription->pause_ms > PAUSE_MAX_MS)
		subscription->pause_ms = PAUSE_MAX_MS;
}

void subscription_note_disconnection(struct subscription *subscription)
{
	if (subscription->id)
		subscription_pause(subscription);
	subscription->id = 0;
}

static void subscription_confirm(struct subscription *subscription, struct slotd_request *request)
{
	const Slotd__Subscribed *subscribed = request->value;
	struct filter *filter = request->context;

	free(subscription->filter);
	subscription->filter = filter;
	request->context = NULL;
	subscription->id = request->id;
	subscription->pause_ms = PAUSE_MIN_MS;
	subscription->states_owed = 0;
	subscription->seq = filter->resume && filter->since ? filter->since : subscribed->seq;
}

static void subscribe_finish(struct slotd_request *request)
{
	struct slotd *slotd = request->slotd;
	struct subscription *subscription = slotd->subscription;

	if (!subscription->wanted)
		return;
	if (!request_succeeded(request)) {
		subscription_pause(subscription);
		if (request->unowned && request->result && !request->cancelled)
			client_notify(slotd, &request->error.public);
	} else if (!request->cancelled) {
		subscription_confirm(subscription, request);
	} else if (request->id == subscription->request_id) {
		/* The subscription began, but the Cancel that followed has ended it. */
		subscription_clear(subscription);
	}
}

/* Takes the filter over. */
static struct slotd_request *subscribe_start(struct slotd *slotd, struct filter *filter,
                                             bool resume, uint64_t since)
{
	static const struct call call = {
		.result = SLOTD__REPLY__RESULT_SUBSCRIBED,
		.convert = convert_nothing,
		.finish = subscribe_finish,
	};
	Slotd__Request wire = SLOTD__REQUEST__INIT;
	Slotd__Subscribe subscribe = SLOTD__SUBSCRIBE__INIT;
	Slotd__EventType types[EVENT_TYPES_MAX];
	struct slotd_request *request;

	if (!filter)
		return NULL;
	for (int type = 0; type < EVENT_TYPES_MAX; type++)
		if (filter->types & SLOTD_EVENT_BIT(type))
			types[subscribe.n_types++] = (Slotd__EventType)type;
	subscribe.types = types;
	subscribe.slots = filter->slots;
	subscribe.n_slots = filter->slot_count;
	subscribe.check_presence = filter->check_presence;
	subscribe.resume = filter->resume = resume;
	subscribe.since = filter->since = resume ? since : 0;
	wire.call_case = SLOTD__REQUEST__CALL_SUBSCRIBE;
	wire.subscribe = &subscribe;
	request = request_start(slotd, &call, &wire);
	if (!request) {
		free(filter);
		return NULL;
	}
	request->context = filter;
	slotd->subscription->wanted = true;
	slotd->subscription->request_id = request->id;
	return request;
}

struct slotd_request *slotd_subscribe_async(struct slotd *slotd, const char *const *slots,
                                            uint64_t types, unsigned flags, uint64_t since)
{
	size_t count = 0;

	if (flags & ~(SLOTD_SUBSCRIBE_RESUME | SLOTD_SUBSCRIBE_CHECK_PRESENCE))
		return request_refuse_flags(slotd);
	while (slots && slots[count])
		count++;
	if (count > FILTER_SLOTS_MAX)
		return request_refuse(slotd, SLOTD_ERROR_LIMIT,
		                      "a subscription names at most %d slots; name none to get all",
		                      FILTER_SLOTS_MAX);
	return subscribe_start(
		slotd, filter_new(slots, count, types, flags & SLOTD_SUBSCRIBE_CHECK_PRESENCE),
		flags & SLOTD_SUBSCRIBE_RESUME, since);
}

enum slotd_code slotd_subscribe(struct slotd *slotd, const char *const *slots, uint64_t types,
                                unsigned flags, uint64_t since)
{
	return request_run(slotd, slotd_subscribe_async(slotd, slots, types, flags, since), NULL);
}

void slotd_unsubscribe(struct slotd *slotd)
{
	struct slotd_request *pending = request_find(slotd, slotd->subscription->request_id);

	if (pending)
		slotd_request_cancel(pending);
	request_cancel_id(slotd, slotd->subscription->id);
	subscription_clear(slotd->subscription);
}

uint64_t subscription_deadline(const struct slotd *slotd)
{
	const struct subscription *subscription = slotd->subscription;

	if (!subscription->filter || subscription->id ||
	    request_find(slotd, subscription->request_id))
		return NEVER;
	return subscription->renew_ms;
}

void subscription_renew(struct slotd *slotd)
{
	struct subscription *subscription = slotd->subscription;
	const struct filter *old = subscription->filter;
	struct filter *filter = filter_new((const char *const *)old->slots, old->slot_count,
	                                   old->types, old->check_presence);
	bool knows_state = subscription->seq && !subscription->states_owed;
	struct slotd_request *request;

	request = subscribe_start(slotd, filter, true,
	                          knows_state ? subscription->seq : SEQ_LONG_GONE);
	if (request)
		request_disown(slotd, request);
	else
		subscription_pause(subscription);
}

void slotd_set_event_callback(struct slotd *slotd, slotd_event_fn *callback, void *data)
{
	slotd->subscription->callback = callback;
	slotd->subscription->data = data;
}

bool subscription_deliver(struct slotd *slotd, struct result *result)
{
	struct subscription *subscription = slotd->subscription;
	const Slotd__Event *from = result->message->event;
	struct slotd_event event = {
		.seq = from->seq,
		.time_us = from->time_us,
		.type = (enum slotd_event_type)from->type,
		.detail = from->detail,
		.state_count = from->state_count,
		.in_doubt = from->in_doubt,
	};

	if (event.type != SLOTD_EVENT_EVENTS_LOST)
		event.slot = convert_slot_info(result, from->slot);
	if (result->incomplete)
		return false;

	subscription->seq = event.seq;
	if (event.type == SLOTD_EVENT_EVENTS_LOST)
		subscription->states_owed = event.state_count;
	else if (event.type == SLOTD_EVENT_SLOT_STATE && subscription->states_owed > 0)
		subscription->states_owed--;
	if (subscription->wanted && subscription->callback)
		subscription->callback(&event, subscription->data);
	return true;
}
