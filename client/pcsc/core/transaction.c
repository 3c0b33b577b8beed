/* Transactions. They nest here; the daemon sees only the outermost. */
#include "card.h"
#include "result.h"

LONG SCardBeginTransaction(SCARDHANDLE id)
{
	AUTO_CARD card = card_enter(id, WAIT_ALWAYS);
	LONG result;

	if (!card)
		return SCARD_E_INVALID_HANDLE;
	result = slotd_slot_in_transaction(card->slot) ? card_check(card, NULL)
	                                               : card_prepare_command(card);
	if (result == SCARD_S_SUCCESS)
		result = card_take_turn(card);
	if (result == SCARD_S_SUCCESS)
		card->depth++;
	return result;
}

/* The usual case. The check for a warning travels ahead of the end, so no waiter is delayed. */
static LONG end_in_one_trip(struct card *card)
{
	struct slotd_request *check = slotd_read_slot_async(card->slot);
	LONG result;

	if (!check)
		return SCARD_E_NO_MEMORY;
	result = card_give_up_turn(card, SLOTD_LEAVE);
	if (slotd_request_wait(check) != SLOTD_OK)
		result = card_note(card, slotd_request_get_error(check));
	else if (result == SCARD_S_SUCCESS)
		result = card_judge(card, slotd_request_get_slot_info(check));
	slotd_request_free(check);
	return result;
}

/* The handle stays bound to the old epoch: in PC/SC this reset warns its own caller too. */
static LONG dispose(struct card *card, enum slotd_disposition disposition)
{
	uint64_t card_id = slotd_slot_get_card_id(card->slot);
	uint32_t epoch = slotd_slot_get_epoch(card->slot);
	enum slotd_code code;

	if (disposition == SLOTD_LEAVE || card_id == 0)
		return SCARD_S_SUCCESS;
	code = slotd_reset(card->slot, disposition, SLOTD_PROTOCOL_UNSPECIFIED, NULL);
	slotd_slot_bind(card->slot, card_id, epoch);
	card->was_reset = true;
	card->holds_code = false;
	return card_result(card, code);
}

static LONG end_one_level(struct card *card)
{
	if (card->depth == 0)
		return SCARD_E_NOT_TRANSACTED;
	if (--card->depth > 0 || card->holds_code)
		return SCARD_S_SUCCESS;
	return card_give_up_turn(card, SLOTD_LEAVE);
}

LONG SCardEndTransaction(SCARDHANDLE id, DWORD disposition)
{
	AUTO_CARD card = card_enter(id, WAIT_NEVER);
	enum slotd_disposition action = disposition_from_pcsc(disposition, SLOTD_POWER_CYCLE);
	LONG result, ending;

	if (!card)
		return SCARD_E_INVALID_HANDLE;
	if (disposition > SCARD_EJECT_CARD)
		return SCARD_E_INVALID_VALUE;
	if (card->depth == 1 && action == SLOTD_LEAVE && !card->was_reset && !card->holds_code)
		return end_in_one_trip(card);

	result = card_check(card, NULL);
	if (result != SCARD_S_SUCCESS) {
		/* A warning leaves the transaction open, unless its turn is lost anyway. */
		if (!slotd_slot_in_transaction(card->slot))
			end_one_level(card);
		return result;
	}
	result = dispose(card, action);
	ending = end_one_level(card);
	return result == SCARD_S_SUCCESS ? ending : result;
}
