/* Connects, reconnects and disconnects cards. */
#include <string.h>

#include "card.h"

/* What SCARD_PROTOCOL_ANY stood for before pcsc-lite 1.2. */
#define PROTOCOL_ANY_OLD 0x1000
#define KNOWN_PROTOCOLS (SCARD_PROTOCOL_ANY | SCARD_PROTOCOL_RAW | PROTOCOL_ANY_OLD)

static bool share_mode_is_valid(const struct call *call)
{
	return call->share_mode >= SCARD_SHARE_EXCLUSIVE && call->share_mode <= SCARD_SHARE_DIRECT;
}

static bool names_protocol(const struct call *call)
{
	return call->share_mode == SCARD_SHARE_DIRECT || (call->protocols & KNOWN_PROTOCOLS);
}

/* The protocol that the daemon must get the card to run, if only one will do. */
static enum slotd_protocol needed_protocol(const struct call *call)
{
	DWORD protocols = call->protocols & KNOWN_PROTOCOLS;

	if (call->share_mode == SCARD_SHARE_DIRECT || protocols >= SCARD_PROTOCOL_ANY)
		return SLOTD_PROTOCOL_UNSPECIFIED;
	return protocols == SCARD_PROTOCOL_T0 ? SLOTD_PROTOCOL_T0 : SLOTD_PROTOCOL_T1;
}

/* ---- Attaching ---- */

/*
 * A problem with the card is reported ahead of a sharing violation, unless somebody has the slot
 * exclusively.
 */
static LONG explain_conflict(struct call *call)
{
	const struct slotd_slot_info *info = call->info;
	enum slotd_protocol protocol = needed_protocol(call);

	if (!info || info->exclusive)
		return SCARD_E_SHARING_VIOLATION;
	if (info->state == SLOTD_CARD_ABSENT)
		return SCARD_E_NO_SMARTCARD;
	if (info->state == SLOTD_CARD_MUTE)
		return SCARD_W_UNPOWERED_CARD;
	return protocol && protocol != info->protocol ? SCARD_E_PROTO_MISMATCH
	                                              : SCARD_E_SHARING_VIOLATION;
}

static LONG explain_refusal(struct call *call)
{
	switch (call_code(call)) {
	case SLOTD_ERROR_EXCLUSIVE:
		if (call->share_mode != SCARD_SHARE_EXCLUSIVE)
			return call->result;
		return call_finally(call, card_peek(call), explain_conflict);
	case SLOTD_ERROR_NO_CARD:
		return SCARD_E_NO_SMARTCARD;
	case SLOTD_ERROR_CARD_MUTE:
		return SCARD_W_UNPOWERED_CARD;
	case SLOTD_ERROR_CARD_PROTOCOL:
	case SLOTD_ERROR_READER:
	case SLOTD_ERROR_TIMEOUT:
		return SCARD_W_UNRESPONSIVE_CARD;
	default:
		return call->result;
	}
}

static LONG take_attachment(struct call *call)
{
	const struct slotd_slot_info *info;
	struct card *card = call->card;

	if (call->result != SCARD_S_SUCCESS)
		return explain_refusal(call);
	info = slotd_request_get_slot_info(call->request);
	slotd_slot_bind(card->slot, info->card_id, info->epoch);
	reader_describe(&card->reader, info);
	card->reader_id = info->reader->id;
	card->removals = info->card_changes / 2;
	if (!card->lent)
		card->share_mode = call->share_mode;
	card->protocol = call->protocols & SCARD_PROTOCOL_RAW;
	card->protocol = card_protocol(card, &card->reader);
	card->was_reset = false;
	return SCARD_S_SUCCESS;
}

static struct slotd_request *start_attaching(const struct call *call)
{
	enum slotd_disposition action = disposition_from_pcsc(call->disposition, SLOTD_POWER_CYCLE);
	unsigned flags = (call->share_mode == SCARD_SHARE_DIRECT ? SLOTD_ATTACH_ALLOW_EMPTY : 0) |
	                 (call->share_mode == SCARD_SHARE_EXCLUSIVE ? SLOTD_ATTACH_EXCLUSIVE : 0);
	struct slotd_slot *slot = call->card->slot;
	struct slotd_request *request;
	struct binding binding;

	if (!call->card->lent)
		return slotd_attach_async(slot, action, needed_protocol(call), flags);
	binding = card_unbind(call->card);
	request = slotd_reset_async(slot, action, SLOTD_PROTOCOL_UNSPECIFIED);
	card_bind(call->card, binding);
	return request;
}

static LONG attach(struct call *call)
{
	return call_finally(call, call_await(call, start_attaching(call)), take_attachment);
}

static LONG attach_unless_cancelled(struct call *call)
{
	return call_then(call, SCARD_S_SUCCESS, attach);
}

LONG card_rejoin(struct call *call)
{
	return call_await(call,
	                  slotd_attach_async(call->card->slot, SLOTD_LEAVE,
	                                     SLOTD_PROTOCOL_UNSPECIFIED, SLOTD_ATTACH_ALLOW_EMPTY));
}

/* ---- Connecting ---- */

static LONG keep_if_named(struct call *call)
{
	struct card *card = call->card;
	LONG result = call->result;

	if (result == SCARD_S_SUCCESS && strcmp(card->reader.name, call->name) != 0)
		result = SCARD_E_UNKNOWN_READER;
	if (result != SCARD_S_SUCCESS)
		card_done(card);
	/*
	 * pcscd would have held this connect back until the transaction had ended, perhaps with a
	 * reset. So the handle takes its epoch from its first command. Before that command, it has
	 * no session to lose.
	 */
	else if (call->blocked && call->share_mode != SCARD_SHARE_EXCLUSIVE)
		slotd_slot_bind(card->slot, card->reader.card_id, 0);
	return result;
}

static LONG attach_beside_transaction(struct call *call)
{
	if (call_code(call) != SLOTD_ERROR_BUSY)
		return call->result;
	card_set_patience(call->card, WAIT_ALWAYS);
	return attach_unless_cancelled(call);
}

/* The first try never waits, so that its failure shows whether a transaction is under way. */
static LONG connect_to(struct call *call, const struct reader *reader, enum patience patience)
{
	struct card *card = call->card;
	LONG result;

	card->reader = *reader;
	card->slot = slotd_slot_new(card->slotd, reader->slot);
	if (!card->slot)
		return SCARD_E_NO_MEMORY;
	card_set_patience(card, WAIT_NEVER);
	result = attach(call);
	if (patience == WAIT_ALWAYS)
		result = call_finally(call, result, attach_beside_transaction);
	return call_finally(call, result, keep_if_named);
}

static LONG connect_to_listed(struct call *call)
{
	const struct slotd_listing *listing = slotd_request_get_listing(call->request);
	struct reader reader;

	for (size_t i = 0; i < listing->slot_count; i++) {
		reader_describe(&reader, listing->slots[i]);
		if (strcmp(reader.name, call->name) == 0)
			return connect_to(call, &reader, WAIT_ALWAYS);
	}
	return SCARD_E_UNKNOWN_READER;
}

static LONG connect_by_name(struct call *call)
{
	if (call->card->slot)
		return SCARD_S_SUCCESS;
	return call_then(call, call_await(call, slotd_list_async(call->card->slotd)),
	                 connect_to_listed);
}

/*
 * Guessing the slot from an earlier listing saves a round trip. Another reader may be in that slot
 * by now, so only a connect that would not disturb its card may guess.
 */
static bool may_guess(const struct call *call)
{
	return call->guess && !(call->guess->state & SCARD_STATE_MUTE) &&
	       call->share_mode != SCARD_SHARE_EXCLUSIVE &&
	       needed_protocol(call) == SLOTD_PROTOCOL_UNSPECIFIED;
}

LONG card_connect(struct call *call)
{
	if (!names_protocol(call))
		return SCARD_E_PROTO_MISMATCH;
	if (!share_mode_is_valid(call))
		return SCARD_E_INVALID_VALUE;
	if (!may_guess(call))
		return connect_by_name(call);
	return call_finally(call, connect_to(call, call->guess, WAIT_NEVER), connect_by_name);
}

/* ---- Reconnecting ---- */

/* Checks for a lost turn, which would make the attach fail, and for a reset within the turn. */
static LONG catch_up_on_turn(struct call *call)
{
	const struct card *card = call->card;

	return card_has_turn(card) && !card->reserved ? card_check(call) : SCARD_S_SUCCESS;
}

/* The daemon has restarted since the last call, or the card was swapped during the wait. */
static LONG attach_again_if_stale(struct call *call)
{
	if (call->result != SCARD_W_REMOVED_CARD)
		return call->result;
	card_unreserve(call->card);
	return attach_unless_cancelled(call);
}

static LONG settle_turn(struct call *call)
{
	struct card *card = call->card;

	if (call->result != SCARD_S_SUCCESS) {
		call->kept_result = call->result;
		return call_finally(call, catch_up_on_turn(call), call_kept_result);
	}
	if (call->disposition != SCARD_LEAVE_CARD)
		card->holds_code = false;
	if (card_wants_turn(card))
		return card_take_turn(call);
	card_give_up_turn(card);
	return SCARD_S_SUCCESS;
}

bool card_reconnect_only_looks(const struct card *card, const struct call *call)
{
	bool protocol_fits = needed_protocol(call) == SLOTD_PROTOCOL_UNSPECIFIED ||
	                     (call->protocols & card->reader.protocol);

	return call->share_mode != SCARD_SHARE_EXCLUSIVE && call->disposition == SCARD_LEAVE_CARD &&
	       protocol_fits && !card_wants_turn(card);
}

LONG card_reconnect(struct call *call)
{
	LONG result;

	if (call->disposition > SCARD_UNPOWER_CARD || !share_mode_is_valid(call))
		return SCARD_E_INVALID_VALUE;
	if (!names_protocol(call))
		return SCARD_E_PROTO_MISMATCH;
	result = call_finally(call, catch_up_on_turn(call), attach_unless_cancelled);
	result = call_finally(call, result, attach_again_if_stale);
	return call_finally(call, result, settle_turn);
}

/* ---- Disconnecting ---- */

static LONG drop_slot(struct call *call)
{
	struct card *card = call->card;

	card_give_up_turn(card);
	slotd_slot_free(card->slot);
	card->slot = NULL;
	return SCARD_S_SUCCESS;
}

static LONG detach(struct call *call)
{
	struct slotd_slot *slot = call->card->slot;
	enum slotd_disposition disposition = SLOTD_LEAVE;

	/* A card that the handle is not bound to is somebody else's, and is left as it is. */
	if (slotd_slot_get_card_id(slot) != 0)
		disposition = disposition_from_pcsc(call->disposition, SLOTD_POWER_OFF);
	return call_finally(call, call_await(call, slotd_detach_async(slot, disposition)),
	                    drop_slot);
}

LONG card_disconnect(struct call *call)
{
	if (call->disposition > SCARD_EJECT_CARD)
		return SCARD_E_INVALID_VALUE;
	if (disposition_from_pcsc(call->disposition, SLOTD_POWER_OFF) == SLOTD_LEAVE)
		return detach(call);
	/*
	 * A handle that has sent no command has no session to clear. It does not wait for another
	 * client's transaction, so that it never resets that client's card.
	 */
	if (!call->card->has_sent)
		card_set_patience(call->card, WAIT_NEVER);
	return call_finally(call, card_prepare_command(call), detach);
}

LONG card_release(struct call *call)
{
	const struct card *card = call->card;
	bool had_card = (card_has_turn(card) && card_wants_turn(card)) ||
	                card->share_mode == SCARD_SHARE_EXCLUSIVE;

	call->disposition = had_card ? SCARD_RESET_CARD : SCARD_LEAVE_CARD;
	return card_disconnect(call);
}
