/* WaitCard: a look at the slots, and then at each event. */
#include "server/access.h"
#include "server/calls/calls.h"
#include "server/convert.h"
#include "slot/slots.h"
#include "turn/turns.h"

struct card_wait {
	struct list link;
	struct request *request;
	struct timer deadline;
};

static struct list waits = LIST_INITIALIZER(waits);

static bool covers(const struct request *request, const struct slot_view *view)
{
	const char *name = request->message->slot;

	return (*name ? config_names_slot(name, view->name) : !view->sam) &&
	       access_may_watch(request->connection, view->name);
}

static bool holds_card_in_question(const struct request *request, const struct slot_view *view)
{
	const Slotd__Request *message = request->message;

	return view->card_id && view->card_id != message->wait_card->except_card_id &&
	       (!message->card_id || message->card_id == view->card_id) && covers(request, view);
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

void card_waits_publish(const struct slot_event *event)
{
	bool arrival = event->type == EVENT_CARD_READY || event->type == EVENT_CARD_MUTE ||
	               event->type == EVENT_CARD_RESET || event->type == EVENT_CARD_POWERED_OFF;

	if (!arrival && event->type != EVENT_CARD_REMOVED)
		return;
	list_for_each_safe (struct card_wait, wait, &waits, link)
		if (arrival == !wait->request->message->wait_card->removal &&
		    holds_card_in_question(wait->request, &event->slot))
			answer(wait->request, &event->slot, event->detail);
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
		if (holds_card_in_question(request, &slot->view) &&
		    (!best || rank[slot->view.state] > rank[best->view.state]))
			best = slot;
	return best;
}

static void on_deadline(void *owner)
{
	struct request *request = owner;
	const char *text = "no card was inserted in time; insert one";

	if (request->message->wait_card->removal)
		text = "the card was not removed in time; take it out";
	else if (!find_covered(request))
		text = "no card came in time, as the reader is missing; check its cable";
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
}

static void keep_waiting(struct request *request)
{
	struct card_wait *wait = request_allocate_state(request, sizeof(*wait), release_wait);

	if (!wait)
		return;
	wait->request = request;
	request->cancel = cancel_wait;
	list_append(&waits, &wait->link);
	timer_init(&wait->deadline, on_deadline, request);
	timer_start(&wait->deadline, request_wait_timeout_ms(request));

	list_for_each (struct slot, slot, slots_list(), link)
		if (covers(request, &slot->view))
			turns_look_for_card(slot);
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

void call_wait_card(struct request *request)
{
	const char *name = request->message->slot;
	bool removal = request->message->wait_card->removal;
	const struct slot *slot;

	if (*name ? !request_check_future_slot(request, name)
	          : !request_check_rights(request, NULL, RIGHT_WATCH))
		return;
	request->failure_is_routine = true;
	slot = find_best_card(request);
	if (removal && !slot)
		answer_already_removed(request);
	else if (!removal && slot && slot->view.state != CARD_INSERTED)
		answer(request, &slot->view, slot->problem.message);
	else
		keep_waiting(request);
}
