/* Runs a handle's calls on the loop, and queues for those that a transaction keeps out. */
#include "handle.h"

#include <stdlib.h>

#include "quota.h"

/* A call that is repeated this long after its refusal is taken for pcsc-lite's own retry. */
#define RETRY_MIN_MS 100
#define RETRY_MAX_MS 200
/* How long a place is kept for the next try. */
#define PLACE_KEPT_MS 500

static void report(struct handle *handle, LONG result)
{
	handle->state = HANDLE_IDLE;
	upstream_schedule(&handle->upstream);
	handle->owner->finished(handle->owner, handle, result);
}

static void leave_queue(struct handle *handle)
{
	call_done(&handle->place);
	card_unreserve(&handle->card);
}

static void hold(struct handle *handle)
{
	handle->state = HANDLE_HOLDING;
	timer_start(&handle->timer, handle->hold_ms);
	upstream_schedule(&handle->upstream);
}

/*
 * A reconnect that only looks is also sent with WAIT_ALWAYS. The daemon answers it at once even
 * during a transaction, but would refuse it with WAIT_NEVER.
 */
static bool waits_in_daemon(const struct handle *handle)
{
	return handle->queueing == QUEUE_IN_DAEMON ||
	       (handle->function == card_reconnect && handle->owner->retries &&
	        card_reconnect_only_looks(&handle->card, &handle->asked));
}

/* Only a client that will ask again may count as a waiter, since a waiter can end a payment. */
static bool takes_place(const struct handle *handle)
{
	return handle->queueing == QUEUE_IN_TRIES ||
	       (handle->queueing == QUEUE_IF_RETRIED && handle->owner->retries &&
	        !waits_in_daemon(handle));
}

static void go_on(struct handle *handle, LONG result)
{
	bool kept_out = result == SCARD_E_SHARING_VIOLATION && handle->call.blocked &&
	                !handle->call.cancelled;

	if (result == CALL_PENDING) {
		upstream_schedule(&handle->upstream);
		return;
	}
	call_done(&handle->call);
	if (kept_out && takes_place(handle) && card_reserve(&handle->place) == CALL_PENDING) {
		hold(handle);
		return;
	}
	handle->refused_ms = kept_out ? clock_ms() : 0;
	report(handle, result);
}

static void try_call(struct handle *handle)
{
	enum patience patience = waits_in_daemon(handle) ? WAIT_ALWAYS : WAIT_NEVER;

	event_del(&handle->timer);
	handle->state = HANDLE_RUNNING;
	handle->call = handle->asked;
	go_on(handle, card_run(&handle->call, handle->function, patience));
}

static void ask_for_next_try(struct handle *handle)
{
	timer_start(&handle->timer, PLACE_KEPT_MS);
	report(handle, SCARD_E_SHARING_VIOLATION);
}

static void on_timer(evutil_socket_t fd, short what, void *data)
{
	struct handle *handle = data;

	if (handle->state == HANDLE_HOLDING) {
		ask_for_next_try(handle);
	} else {
		leave_queue(handle);
		upstream_schedule(&handle->upstream);
	}
}

/*
 * If the reservation has failed, the client's next try finds out why. The client's pause before
 * that try keeps the bridge from spinning.
 */
static void on_front_of_queue(struct handle *handle)
{
	bool granted = call_code(&handle->place) == SLOTD_OK;

	call_done(&handle->place);
	if (handle->state == HANDLE_HOLDING && granted)
		try_call(handle);
	else if (handle->state == HANDLE_HOLDING)
		ask_for_next_try(handle);
}

static void on_dispatched(void *data)
{
	struct handle *handle = data;

	if (handle->state == HANDLE_RUNNING)
		go_on(handle, call_resume(&handle->call));
	else if (handle->place.request && slotd_request_is_done(handle->place.request))
		on_front_of_queue(handle);
}

static bool is_retry(const struct handle *handle, step_fn *function)
{
	uint64_t pause_ms = clock_ms() - handle->refused_ms;

	return handle->refused_ms && function == handle->function && pause_ms >= RETRY_MIN_MS &&
	       pause_ms <= RETRY_MAX_MS;
}

void handle_start(struct handle *handle, const struct call *call, step_fn *function,
                  enum queueing queueing, unsigned hold_ms)
{
	handle->owner->retries |= queueing == QUEUE_IF_RETRIED && is_retry(handle, function);
	handle->function = function;
	handle->queueing = queueing;
	handle->hold_ms = hold_ms;
	handle->asked = *call;
	handle->asked.card = &handle->card;
	handle->call = handle->asked;
	if (handle->place.request && takes_place(handle)) {
		hold(handle);
		return;
	}
	if (handle->place.request)
		leave_queue(handle);
	try_call(handle);
}

/*
 * When a connection closes, the daemon drops a request that has not started, and lets a running one
 * finish. A Cancel would abort the running one, and reset a card that others may be using.
 */
static void hang_up(struct handle *handle)
{
	upstream_close(&handle->upstream);
	call_done(&handle->call);
	card_done(&handle->card);
	handle->state = HANDLE_IDLE;
	handle->owner->finished(handle->owner, handle, SCARD_E_CANCELLED);
}

void handle_cancel(struct handle *handle)
{
	const struct card *card = &handle->card;

	handle->call.cancelled = true;
	if (handle->state == HANDLE_HOLDING)
		ask_for_next_try(handle);
	/*
	 * A turn that was only reserved must be ended properly. A hang-up would count as a crash.
	 */
	else if (!card_has_turn(card) || card_wants_turn(card))
		hang_up(handle);
}

LONG handle_new(struct handle_owner *owner, struct handle **ret)
{
	struct handle *handle = calloc(1, sizeof(*handle));
	LONG result;

	if (!handle || !quota_take(owner->peer->uid)) {
		free(handle);
		return SCARD_E_NO_MEMORY;
	}
	handle->owner = owner;
	evtimer_assign(&handle->timer, loop, on_timer, handle);
	result = upstream_open(&handle->upstream, owner->peer, on_dispatched, handle);
	if (result != SCARD_S_SUCCESS) {
		handle_free(handle);
		return result;
	}
	handle->card = (struct card){ handle->upstream.slotd, owner->types };
	handle->place.card = &handle->card;
	*ret = handle;
	return SCARD_S_SUCCESS;
}

void handle_free(struct handle *handle)
{
	event_del(&handle->timer);
	upstream_close(&handle->upstream);
	call_done(&handle->call);
	call_done(&handle->place);
	card_done(&handle->card);
	quota_give_back(handle->owner->peer->uid);
	free(handle);
}
