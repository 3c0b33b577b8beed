/* Transactions. They nest here; the daemon sees only the outermost. */
#include "card.h"

/* A turn that is granted after a cancel was never used, so it ends without a reset. */
static LONG add_level(struct call *call)
{
	struct card *card = call->card;

	if (call->result == SCARD_S_SUCCESS && !call->cancelled)
		card->depth++;
	else if (!card_wants_turn(card))
		card_give_up_turn(card);
	return call->result;
}

LONG card_begin(struct call *call)
{
	LONG result = card_has_turn(call->card) ? card_check(call) : card_prepare_command(call);

	result = call_then(call, result, card_take_turn);
	return call_finally(call, result, add_level);
}

static LONG judge_last_look(struct call *call)
{
	call->info = slotd_request_get_slot_info(call->request);
	return card_judge(call);
}

/*
 * The usual case. The check for a removal or reset is sent together with the End, so that no waiter
 * is delayed by a second round trip.
 */
static LONG end_in_one_trip(struct call *call)
{
	LONG result = card_await(call, slotd_read_slot_async(call->card->slot));

	card_give_up_turn(call->card);
	return call_then(call, result, judge_last_look);
}

static LONG end_one_level(struct card *card)
{
	if (card->depth == 0)
		return SCARD_E_NOT_TRANSACTED;
	card->depth--;
	if (!card_wants_turn(card))
		card_give_up_turn(card);
	return SCARD_S_SUCCESS;
}

static LONG end_after_disposition(struct call *call)
{
	LONG ending = end_one_level(call->card);

	return call->result == SCARD_S_SUCCESS ? ending : call->result;
}

/*
 * In PC/SC, a reset by SCardEndTransaction() warns its own caller too. So the handle is bound to
 * the old epoch again.
 */
static LONG warn_of_own_reset(struct call *call)
{
	struct card *card = call->card;

	slotd_slot_bind(card->slot, card->reader.card_id, card->reader.epoch);
	card->was_reset = true;
	card->holds_code = false;
	return card_note(call);
}

static LONG dispose(struct call *call)
{
	enum slotd_disposition action = disposition_from_pcsc(call->disposition, SLOTD_POWER_CYCLE);
	struct slotd_slot *slot = call->card->slot;
	LONG result;

	if (action == SLOTD_LEAVE || slotd_slot_get_card_id(slot) == 0 || call->card->lent)
		return SCARD_S_SUCCESS;
	result = call_await(call, slotd_reset_async(slot, action, SLOTD_PROTOCOL_UNSPECIFIED));
	return call_finally(call, result, warn_of_own_reset);
}

static LONG end_after_check(struct call *call)
{
	if (call->result == SCARD_S_SUCCESS)
		return call_finally(call, dispose(call), end_after_disposition);
	/* A warning leaves the transaction open, unless its turn is lost anyway. */
	if (!card_has_turn(call->card))
		end_one_level(call->card);
	return call->result;
}

LONG card_end(struct call *call)
{
	const struct card *card = call->card;
	bool leaves = disposition_from_pcsc(call->disposition, SLOTD_POWER_CYCLE) == SLOTD_LEAVE;

	if (call->disposition > SCARD_EJECT_CARD)
		return SCARD_E_INVALID_VALUE;
	if (card->depth == 1 && leaves && !card->was_reset && !card->holds_code)
		return end_in_one_trip(call);
	return call_finally(call, card_check(call), end_after_check);
}
