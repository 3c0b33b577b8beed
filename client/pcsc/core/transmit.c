/* Sends commands to cards. */
#include "acr30.h"
#include "card.h"

/*
 * The example in the ACR38x manual leaves its SCARD_IO_REQUEST unset. So only a value that names a
 * real protocol counts as a mismatch.
 */
static bool is_other_protocol(DWORD asked, DWORD actual)
{
	return asked != actual && (asked == SCARD_PROTOCOL_T0 || asked == SCARD_PROTOCOL_T1 ||
	                           asked == SCARD_PROTOCOL_T15);
}

static LONG compare_protocols(struct call *call)
{
	if (call->info->card_id == 0)
		return SCARD_E_NO_SMARTCARD;
	return is_other_protocol(call->protocols, call->card->reader.protocol)
	               ? SCARD_E_PROTO_MISMATCH
	               : SCARD_S_SUCCESS;
}

/* A mismatch is checked against the card as it is now, and a removal or reset is reported first. */
static LONG check_protocol(struct call *call)
{
	const struct card *card = call->card;

	if (!is_other_protocol(call->protocols, card->protocol) &&
	    slotd_slot_get_card_id(card->slot))
		return card_prepare_command(call);
	return call_then(call, card_check(call), compare_protocols);
}

static LONG send_command(struct call *call)
{
	struct slotd_request *request;

	if (call->protocols == SCARD_PROTOCOL_RAW && acr30_recognize(call))
		return acr30_transmit(call);
	request = slotd_transmit_async(call->card->slot, call->input, call->input_size,
	                               SLOTD_TRANSMIT_RAW);
	return call_then(call, card_await_command(call, request), card_add_response);
}

LONG card_transmit(struct call *call)
{
	if (call->input_size == 0)
		return SCARD_E_INVALID_PARAMETER;
	return call_then(call, check_protocol(call), send_command);
}
