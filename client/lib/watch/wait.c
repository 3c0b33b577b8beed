/*
 * Waits for cards and their removal. A wait is harmless to repeat, so it is sent again when the
 * daemon restarts.
 */
#include <stdlib.h>

#include "listing.h"
#include "slot.h"

#define DAEMON_WAIT_DEFAULT_MS 30000
#define PAUSE_MIN_MS 50
#define PAUSE_MAX_MS 1000

struct wait {
	bool removal;
	uint64_t card_id; /* The card that is to leave, or to be passed over; 0 for none. */
	uint64_t deadline_ms;
	bool deadline_is_guess; /* Only the daemon knows its configured timeout. */
	unsigned pause_ms;
};

static void wait_to_wire(const struct wait *wait, const struct slotd_slot *slot,
                         Slotd__Request *wire, Slotd__WaitCard *call)
{
	/*
	 * Do not name a card that is known to have left. A restarted daemon would suspect the next
	 * customer's card of being that card, and would pass over it.
	 */
	bool has_left = slot->card_has_left && slot->card_id == wait->card_id;

	call->removal = wait->removal;
	if (wait->removal)
		wire->card_id = wait->card_id;
	else if (!has_left)
		call->except_card_id = wait->card_id;
	wire->call_case = SLOTD__REQUEST__CALL_WAIT_CARD;
	wire->wait_card = call;
}

static bool daemon_may_return(const struct slotd_request *request)
{
	enum slotd_code code = request->error.public.code;

	/* A program that has never reached a daemon should be told so at once. */
	if (!request->slotd->ever_welcomed || request->slotd->closed)
		return false;
	return code == SLOTD_ERROR_SHUTDOWN || code == SLOTD_ERROR_DISCONNECTED ||
	       code == SLOTD_ERROR_NO_DAEMON || code == SLOTD_ERROR_UNRESPONSIVE;
}

static void wait_pause_for_daemon(struct slotd_request *request)
{
	struct wait *wait = request->context;
	uint64_t now_ms = clock_ms(), resume_ms;

	if (!request->slot || request->cancelled || !daemon_may_return(request))
		return;
	if (wait->deadline_is_guess && now_ms >= wait->deadline_ms)
		wait->deadline_ms = now_ms + DAEMON_WAIT_DEFAULT_MS;
	wait->deadline_is_guess = false;
	if (now_ms >= wait->deadline_ms)
		return;
	resume_ms = now_ms + wait->pause_ms;
	request_pause(request, resume_ms < wait->deadline_ms ? resume_ms : wait->deadline_ms);
	wait->pause_ms = wait->pause_ms < PAUSE_MAX_MS / 2 ? 2 * wait->pause_ms : PAUSE_MAX_MS;
}

static void wait_resume(struct slotd_request *request)
{
	const struct wait *wait = request->context;
	Slotd__Request wire = SLOTD__REQUEST__INIT;
	Slotd__WaitCard call = SLOTD__WAIT_CARD__INIT;
	uint64_t now_ms = clock_ms();

	wait_to_wire(wait, request->slot, &wire, &call);
	wire.slot = request->slot->name;
	wire.wait_timeout_ms = wait->deadline_ms > now_ms ? wait->deadline_ms - now_ms : 1;
	request->due_ms = now_ms + wire.wait_timeout_ms;
	request_restart(request, &wire);
}

static struct slotd_request *wait_start(struct slotd_slot *slot, const struct call *call,
                                        bool removal, uint64_t card_id)
{
	Slotd__Request wire = SLOTD__REQUEST__INIT;
	Slotd__WaitCard wait_card = SLOTD__WAIT_CARD__INIT;
	struct wait *wait = malloc(sizeof(*wait));
	bool by_default = slot->wait_timeout_ms < 0;
	struct slotd_request *request;

	if (!wait)
		return NULL;
	*wait = (struct wait){
		.removal = removal,
		.card_id = card_id,
		.deadline_ms =
			clock_ms() + (by_default ? DAEMON_WAIT_DEFAULT_MS : slot->wait_timeout_ms),
		.deadline_is_guess = by_default,
		.pause_ms = PAUSE_MIN_MS,
	};
	wait_to_wire(wait, slot, &wire, &wait_card);
	request = slot_start(slot, call, &wire);
	if (!request) {
		free(wait);
		return NULL;
	}
	request->context = wait;
	/* Terminals spend their days in this wait, so it must not wake the daemon with probes. */
	request->due_ms = wait->deadline_ms;
	return request;
}

static void wait_card_finish(struct slotd_request *request)
{
	const struct slotd_slot_info *info = request->value;

	if (!request_succeeded(request))
		wait_pause_for_daemon(request);
	else if (request->slot)
		slotd_slot_bind(request->slot, info->card_id, 0);
}

struct slotd_request *slotd_wait_card_async(struct slotd_slot *slot, unsigned flags)
{
	static const struct call call = {
		.result = SLOTD__REPLY__RESULT_SLOT,
		.convert = convert_slot_info,
		.finish = wait_card_finish,
		.resume = wait_resume,
	};

	if (flags & ~SLOTD_WAIT_NEXT)
		return request_refuse_flags(slot->slotd);
	return wait_start(slot, &call, false, flags & SLOTD_WAIT_NEXT ? slot->card_id : 0);
}

enum slotd_code slotd_wait_card(struct slotd_slot *slot, unsigned flags,
                                const struct slotd_slot_info **ret)
{
	return request_run(slot->slotd, slotd_wait_card_async(slot, flags), ret);
}

static void wait_removal_finish(struct slotd_request *request)
{
	const struct wait *wait = request->context;
	struct slotd_slot *slot = request->slot;

	if (!request_succeeded(request))
		wait_pause_for_daemon(request);
	else if (slot && wait->card_id && wait->card_id == slot->card_id)
		slot->card_has_left = true;
}

struct slotd_request *slotd_wait_removal_async(struct slotd_slot *slot)
{
	static const struct call call = { .finish = wait_removal_finish, .resume = wait_resume };

	/* The handle answers by itself, since a restarted daemon would not know of the removal. */
	if (slot->card_has_left && !slot->slotd->closed)
		return request_refuse(slot->slotd, SLOTD_OK, "the card has left already");
	return wait_start(slot, &call, true, slot->card_id);
}

enum slotd_code slotd_wait_removal(struct slotd_slot *slot)
{
	return request_run(slot->slotd, slotd_wait_removal_async(slot), NULL);
}
