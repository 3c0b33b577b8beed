/* What a card handle knows of removals, resets and its turn. */
#include "card.h"

#include <string.h>

#define FIRST_EPOCH 1

enum slotd_disposition disposition_from_pcsc(DWORD disposition, enum slotd_disposition unpower)
{
	if (disposition == SCARD_UNPOWER_CARD)
		return unpower;
	return disposition == SCARD_RESET_CARD ? SLOTD_RESET : SLOTD_LEAVE;
}

DWORD card_protocol(const struct card *card, const struct reader *reader)
{
	if (card->protocol == SCARD_PROTOCOL_RAW)
		return SCARD_PROTOCOL_RAW;
	return card->share_mode == SCARD_SHARE_DIRECT ? reader->chosen_protocol : reader->protocol;
}

void card_set_patience(struct card *card, enum patience patience)
{
	slotd_slot_set_wait_timeout(card->slot, patience == WAIT_ALWAYS ? SLOTD_TIMEOUT_MAX : 0);
}

struct binding card_unbind(struct card *card)
{
	struct binding binding = { slotd_slot_get_card_id(card->slot),
		                   slotd_slot_get_epoch(card->slot) };

	slotd_slot_bind(card->slot, 0, 0);
	return binding;
}

void card_bind(struct card *card, struct binding binding)
{
	slotd_slot_bind(card->slot, binding.card_id, binding.epoch);
}

void card_done(struct card *card)
{
	slotd_request_free(card->ending);
	slotd_slot_free(card->slot);
	card->ending = NULL;
	card->slot = NULL;
}

/* ---- The turn ---- */

bool card_has_turn(const struct card *card)
{
	return card->slot && slotd_slot_in_transaction(card->slot);
}

bool card_wants_turn(const struct card *card)
{
	return card->depth > 0 || card->holds_code;
}

LONG card_take_turn(struct call *call)
{
	struct card *card = call->card;
	unsigned flags = card->share_mode == SCARD_SHARE_DIRECT ? SLOTD_BEGIN_ALLOW_EMPTY : 0;

	if (card_has_turn(card) || card->lent)
		return SCARD_S_SUCCESS;
	return card_await(call, slotd_begin_async(card->slot, flags));
}

/*
 * Ends the turn but keeps `depth`. The program must still end its transactions, or go on with them
 * after a reconnect.
 */
static void let_go_of_turn(struct card *card)
{
	card->holds_code = false;
	if (!card_has_turn(card) || card->lent)
		return;
	slotd_request_free(card->ending);
	card->ending = slotd_end_async(card->slot, SLOTD_LEAVE);
}

void card_give_up_turn(struct card *card)
{
	card->depth = 0;
	let_go_of_turn(card);
}

/* The reservation ignores removals and resets. The call that uses the turn will report them. */
LONG card_reserve(struct call *call)
{
	struct card *card = call->card;
	struct binding binding = card_unbind(card);
	LONG result;

	card->reserved = true;
	card_set_patience(card, WAIT_ALWAYS);
	result = call_await(call, slotd_begin_async(card->slot, SLOTD_BEGIN_ALLOW_EMPTY));
	card_bind(card, binding);
	return result;
}

void card_unreserve(struct card *card)
{
	if (card->reserved)
		let_go_of_turn(card);
	card->reserved = false;
}

/* ---- Running a call ---- */

/*
 * The last step of every call. It waits until the daemon has ended the turn, because the program's
 * other handles must find the slot free as soon as the call returns.
 */
static LONG finish(struct call *call)
{
	struct card *card = call->card;
	struct slotd_request *ending;

	if (!card_wants_turn(card))
		card_unreserve(card);
	card->reserved = false;
	ending = card->ending;
	if (!ending)
		return call->result;
	card->ending = NULL;
	call->kept_result = call->result;
	return call_finally(call, call_await(call, ending), call_kept_result);
}

LONG card_run(struct call *call, step_fn *function, enum patience patience)
{
	LONG result;

	if (call->card->slot)
		card_set_patience(call->card, patience);
	result = call_finally(call, function(call), finish);
	return result == CALL_PENDING ? call_resume(call) : result;
}

/* ---- Looking ---- */

static LONG find_in_listing(struct call *call)
{
	const struct slotd_listing *listing = slotd_request_get_listing(call->request);

	for (size_t i = 0; i < listing->slot_count; i++)
		if (strcmp(listing->slots[i]->name, call->card->reader.slot) == 0)
			call->info = listing->slots[i];
	return call->info ? SCARD_S_SUCCESS : SCARD_E_READER_UNAVAILABLE;
}

LONG card_peek(struct call *call)
{
	LONG result = call_await(call, slotd_list_async(call->card->slotd));

	return call_then(call, result, find_in_listing);
}

static LONG take_info(struct call *call)
{
	call->info = slotd_request_get_slot_info(call->request);
	return SCARD_S_SUCCESS;
}

static LONG look_once(struct call *call)
{
	LONG result = card_await(call, slotd_read_slot_async(call->card->slot));

	return call_then(call, result, take_info);
}

/* If the look failed because the turn was lost, it has said nothing about the card. */
static LONG look_again_if_turn_is_lost(struct call *call)
{
	return card_has_turn(call->card) ? call->result : look_once(call);
}

LONG card_look(struct call *call)
{
	if (!card_has_turn(call->card))
		return look_once(call);
	return call_finally(call, look_once(call), look_again_if_turn_is_lost);
}

/* ---- Removals and resets ---- */

LONG card_judge(struct call *call)
{
	const struct slotd_slot_info *info = call->info;
	struct card *card = call->card;

	if (info->reader->id != card->reader_id)
		return SCARD_E_READER_UNAVAILABLE;
	reader_describe(&card->reader, info);
	if (info->card_changes / 2 != card->removals) {
		card_give_up_turn(card);
		return SCARD_W_REMOVED_CARD;
	}
	/* A direct connection to an empty slot takes the first card that comes. */
	if (slotd_slot_get_card_id(card->slot) == 0 && info->card_id != 0)
		slotd_slot_bind(card->slot, info->card_id, FIRST_EPOCH);
	/*
	 * A new card id without a removal means that the card may have been swapped. That ends the
	 * turn, and counts as a reset.
	 */
	if (info->card_id != 0 && info->card_id != slotd_slot_get_card_id(card->slot)) {
		let_go_of_turn(card);
		card->was_reset = true;
	}
	if (info->card_id != 0 && slotd_slot_get_epoch(card->slot) != 0)
		card->was_reset |= info->epoch != slotd_slot_get_epoch(card->slot);
	return card->was_reset ? SCARD_W_RESET_CARD : SCARD_S_SUCCESS;
}

LONG card_check(struct call *call)
{
	return call_then(call, card_look(call), card_judge);
}

static LONG judge_by_listing_if_blocked(struct call *call)
{
	return call->blocked ? call_then(call, card_peek(call), card_judge) : call->result;
}

LONG card_check_at_once(struct call *call)
{
	return call_finally(call, card_check(call), judge_by_listing_if_blocked);
}

LONG card_prepare_command(struct call *call)
{
	bool bound = slotd_slot_get_card_id(call->card->slot) != 0;

	return bound && !call->card->was_reset ? SCARD_S_SUCCESS : card_check(call);
}

static LONG tell_doubt_from_removal(struct call *call)
{
	if (call->result == SCARD_S_SUCCESS && card_judge(call) == SCARD_W_RESET_CARD)
		return SCARD_W_RESET_CARD;
	card_give_up_turn(call->card);
	return SCARD_W_REMOVED_CARD;
}

/* Programs answer SCARD_W_RESET_CARD by sending the command again, and this one may have run. */
static LONG forbid_repeat(struct call *call)
{
	return call->result == SCARD_W_RESET_CARD ? SCARD_E_NOT_TRANSACTED : call->result;
}

static LONG explain_changed_card(struct call *call)
{
	bool unsent = call_error(call)->outcome == SLOTD_OUTCOME_NOT_SENT;
	LONG result = call_finally(call, card_peek(call), tell_doubt_from_removal);

	return unsent ? result : call_finally(call, result, forbid_repeat);
}

LONG card_note(struct call *call)
{
	LONG result = call->result;

	if (call_code(call) == SLOTD_ERROR_CARD_CHANGED)
		return explain_changed_card(call);
	if (result == SCARD_W_RESET_CARD)
		call->card->was_reset = true;
	if (result == SCARD_W_REMOVED_CARD || result == SCARD_E_READER_UNAVAILABLE)
		card_give_up_turn(call->card);
	else if (call_code(call) == SLOTD_ERROR_TURN_LOST)
		let_go_of_turn(call->card);
	return result;
}

LONG card_await(struct call *call, struct slotd_request *request)
{
	return call_finally(call, call_await(call, request), card_note);
}

static LONG follow_epoch(struct call *call)
{
	const struct slotd_stamp *stamp = slotd_request_get_stamp(call->request);
	struct slotd_slot *slot = call->card->slot;

	if (stamp && stamp->card_id == slotd_slot_get_card_id(slot))
		slotd_slot_bind(slot, stamp->card_id, stamp->epoch);
	return SCARD_S_SUCCESS;
}

LONG card_await_command(struct call *call, struct slotd_request *request)
{
	call->card->has_sent = true;
	return call_then(call, card_await(call, request), follow_epoch);
}

LONG card_add_response(struct call *call)
{
	const struct slotd_response *response = slotd_request_get_response(call->request);

	output_add(&call->output, response->data, response->size);
	if (!response->no_status)
		output_add_big_endian(&call->output, response->sw, sizeof(response->sw));
	return SCARD_S_SUCCESS;
}
