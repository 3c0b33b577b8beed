/*
 * WaitCard looks at the slots once, and then at each event. A new card id alone means neither that
 * the customer has taken the card, nor that the next one has come.
 */
#include "server/access.h"
#include "server/calls/calls.h"
#include "server/convert.h"
#include "server/presence.h"
#include "slot/slots.h"
#include "turn/turns.h"

/* Stands for whichever card is in a slot that the daemon has not looked at yet. */
#define UNKNOWN_CARD UINT64_MAX

struct card_wait {
	struct list link;
	struct request *request;
	struct timer deadline;
	struct presence_watch presence;
	uint64_t leaving; /* the card whose removal it waits for */
};

static struct list waits = LIST_INITIALIZER(waits);

static bool covers(const struct request *request, const struct slot_view *view)
{
	const char *name = request->message->slot;

	return (*name ? config_names_slot(name, view->name) : !view->sam) &&
	       access_may_watch(request->connection, view->name);
}

static bool holds_card_in_question(const struct request *request, const struct slot *slot)
{
	const Slotd__Request *message = request->message;

	return slot->view.card_id && covers(request, &slot->view) &&
	       !slots_may_hold(slot, message->wait_card->except_card_id) &&
	       (!message->card_id || message->card_id == slot->view.card_id);
}

static struct slot *find_covered(const struct request *request)
{
	list_for_each (struct slot, slot, slots_list(), link)
		if (covers(request, &slot->view))
			return slot;
	return NULL;
}

/* Prefers a card that works to one that may yet work, and that to a mute one. */
static struct slot *find_best_card(const struct request *request)
{
	static const int rank[] = {
		[CARD_MUTE] = 1, [CARD_INSERTED] = 2, [CARD_UNPOWERED] = 3, [CARD_READY] = 3
	};
	struct slot *best = NULL;

	list_for_each (struct slot, slot, slots_list(), link)
		if (holds_card_in_question(request, slot) &&
		    (!best || rank[slot->view.state] > rank[best->view.state]))
			best = slot;
	return best;
}

/* A reader that is missing says nothing about the card that was in it. */
static bool has_left(const struct request *request, uint64_t card_id)
{
	list_for_each (struct slot, slot, slots_list(), link)
		if (covers(request, &slot->view) && slots_may_hold(slot, card_id))
			return false;
	return find_covered(request) && !slots_went_with(card_id);
}

static void answer(struct request *request, const struct slot_view *view, const char *problem)
{
	Slotd__Reply reply = SLOTD__REPLY__INIT;
	struct wire_slot slot;

	if (view->state == CARD_MUTE)
		failure_set(&request->job.failure, ERROR_CARD_MUTE, "slot %s: %s", view->name,
		            problem ? problem : "the card does not answer");
	reply.result_case = SLOTD__REPLY__RESULT_SLOT;
	reply.slot = convert_view(&slot, view, problem);
	request_reply(request, &reply);
}

static bool ends_wait(const struct card_wait *wait, const struct slot_event *event, bool departure)
{
	const struct request *request = wait->request;
	const Slotd__Request *message = request->message;
	const struct slot_view *view = &event->slot;

	if (departure != (bool)message->wait_card->removal || !covers(request, view))
		return false;
	if (!departure)
		return holds_card_in_question(request, slots_find(view->name));
	/*
	 * The wait ends if the removed card is the awaited one. Any other removal will also do if
	 * the request names no card, or if the slot's name has moved to another reader.
	 */
	return (wait->leaving >= view->insertion_id && wait->leaving <= view->card_id) ||
	       (view->card_id && !message->card_id && !message->wait_card->except_card_id) ||
	       (view->card_id && *message->slot && slots_went_with(wait->leaving)) ||
	       has_left(request, wait->leaving);
}

void card_waits_publish(const struct slot_event *event)
{
	bool arrival = event->type == EVENT_CARD_READY || event->type == EVENT_CARD_MUTE ||
	               event->type == EVENT_CARD_RESET || event->type == EVENT_CARD_POWERED_OFF;
	bool departure = event->type == EVENT_CARD_REMOVED || event->type == EVENT_NONE;

	if (event->in_doubt || !(arrival || departure))
		return;
	list_for_each_safe (struct card_wait, wait, &waits, link)
		if (ends_wait(wait, event, departure))
			answer(wait->request, &event->slot, event->detail);
}

static void on_deadline(void *owner)
{
	struct request *request = owner;
	bool removal = request->message->wait_card->removal;
	const char *text = removal ? "the card was not removed in time; take it out"
	                           : "no card was inserted in time; insert one";

	if (config_name_is_ambiguous(request->message->slot))
		text = "several readers match the slot's name; unplug one, or name the slot by "
		       "serial number or port in slotd.conf";
	else if (!find_covered(request))
		text = removal ? "the card was not seen to leave, as the reader is missing; check "
		                 "its cable"
		               : "no card came in time, as the reader is missing; check its cable";
	request_fail(request, ERROR_TIMEOUT, "%s", text);
}

static void cancel_wait(struct request *request)
{
	job_fail_as_cancelled(&request->job);
	request_reply_empty(request);
}

static void release_wait(void *state)
{
	struct card_wait *wait = state;

	list_remove(&wait->link);
	timer_stop(&wait->deadline);
	presence_watch_stop(&wait->presence);
}

/* Whether the card is being powered up, so that an event will soon give the result. */
static bool is_starting(const struct slot *slot)
{
	return slot->view.state == CARD_INSERTED ||
	       (slot->view.state == CARD_READY && slot_is_changing_power(slot));
}

static bool watches(struct presence_watch *watch, const struct slot *slot)
{
	return covers(container_of(watch, struct card_wait, presence)->request, &slot->view);
}

static void keep_waiting(struct request *request, uint64_t leaving)
{
	struct card_wait *wait = request_allocate_state(request, sizeof(*wait), release_wait);

	if (!wait)
		return;
	wait->request = request;
	wait->leaving = leaving;
	request->cancel = cancel_wait;
	list_append(&waits, &wait->link);
	timer_init(&wait->deadline, on_deadline, request);
	timer_start(&wait->deadline, request_wait_timeout_ms(request));
	wait->presence.covers = watches;
	presence_watch_start(&wait->presence);

	/* A slot whose card is being powered up needs no probe. */
	list_for_each (struct slot, slot, slots_list(), link)
		if (covers(request, &slot->view) && !is_starting(slot))
			turns_check_presence(slot);
}

static void answer_already_removed(struct request *request)
{
	static struct identity no_reader;
	static const struct slot_view no_slot = { .reader = &no_reader };
	const struct slot *slot = find_covered(request);
	struct slot_view view = slot ? slot->view : no_slot;

	/* Another card may be there, and whether it is mute is not the question. */
	if (view.state == CARD_MUTE)
		view.state = CARD_INSERTED;
	answer(request, &view, NULL);
}

void card_waits_reconsider(void)
{
	list_for_each_safe (struct card_wait, wait, &waits, link) {
		struct request *request = wait->request;
		const struct slot *slot = find_best_card(request);

		if (!request->message->wait_card->removal && slot && !is_starting(slot))
			answer(request, &slot->view, slot->problem.message);
		else if (request->message->wait_card->removal && has_left(request, wait->leaving))
			answer_already_removed(request);
	}
}

static bool is_yet_to_be_seen(const struct request *request)
{
	list_for_each (struct slot, slot, slots_list(), link)
		if (covers(request, &slot->view) && slot->sighting == SIGHTING_NONE)
			return true;
	return !find_covered(request) && !slots_are_settled();
}

static void wait_for_removal(struct request *request, const struct slot *slot)
{
	uint64_t card_id = slot ? slot->view.card_id : request->message->card_id;

	if (!card_id && is_yet_to_be_seen(request))
		card_id = UNKNOWN_CARD;
	if (!card_id || has_left(request, card_id))
		answer_already_removed(request);
	else
		keep_waiting(request, card_id);
}

void call_wait_card(struct request *request)
{
	const char *name = request->message->slot;
	const struct slot *slot;

	if (*name ? !request_check_future_slot(request, name)
	          : !request_check_rights(request, NULL, RIGHT_WATCH))
		return;
	request->failure_is_routine = true;
	slot = find_best_card(request);
	if (request->message->wait_card->removal)
		wait_for_removal(request, slot);
	else if (slot && !is_starting(slot))
		answer(request, &slot->view, slot->problem.message);
	else
		keep_waiting(request, 0);
}
