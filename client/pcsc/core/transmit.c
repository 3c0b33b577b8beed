/* Sends commands to cards. */
#include "acr30.h"
#include "card.h"

#define APDU_HEADER_SIZE 4
#define STATUS_WORD_SIZE 2

const SCARD_IO_REQUEST g_rgSCardT0Pci = { SCARD_PROTOCOL_T0, sizeof(SCARD_IO_REQUEST) };
const SCARD_IO_REQUEST g_rgSCardT1Pci = { SCARD_PROTOCOL_T1, sizeof(SCARD_IO_REQUEST) };
const SCARD_IO_REQUEST g_rgSCardRawPci = { SCARD_PROTOCOL_RAW, sizeof(SCARD_IO_REQUEST) };

/* The ACR38x manual's own example leaves the header unset, so only a real protocol can be wrong. */
static bool is_other_protocol(DWORD asked, DWORD actual)
{
	return asked != actual && (asked == SCARD_PROTOCOL_T0 || asked == SCARD_PROTOCOL_T1 ||
	                           asked == SCARD_PROTOCOL_T15);
}

/* The card has the last word, and its warnings come first. */
static LONG check_protocol(struct card *card, DWORD protocol)
{
	AUTO_SLOT_INFO info = NULL;
	LONG result;

	if (!is_other_protocol(protocol, card->protocol) && slotd_slot_get_card_id(card->slot))
		return card_prepare_command(card);
	result = card_check(card, &info);
	if (result != SCARD_S_SUCCESS)
		return result;
	if (info->card_id == 0)
		return SCARD_E_NO_SMARTCARD;
	return is_other_protocol(protocol, protocol_to_pcsc(info)) ? SCARD_E_PROTO_MISMATCH
	                                                           : SCARD_S_SUCCESS;
}

static LONG transmit_apdu(struct card *card, const uint8_t *apdu, size_t size,
                          struct output *output)
{
	const struct slotd_response *response;
	LONG result =
		card_command_result(card, slotd_transmit(card->slot, apdu, size, 0, &response));

	if (result == SCARD_S_SUCCESS) {
		output_add(output, response->data, response->size);
		output_add_big_endian(output, response->sw, STATUS_WORD_SIZE);
	}
	slotd_result_free(response);
	return result;
}

LONG SCardTransmit(SCARDHANDLE id, const SCARD_IO_REQUEST *send_pci, const uint8_t *command,
                   DWORD command_size, SCARD_IO_REQUEST *receive_pci, uint8_t *response,
                   DWORD *response_size)
{
	AUTO_CARD card = card_enter(id, WAIT_USUALLY);
	struct output output = { response };
	const struct card_type *type = NULL;
	LONG result;

	if (!send_pci || !command || !response || !response_size)
		return SCARD_E_INVALID_PARAMETER;
	if (card && command_size > MAX_BUFFER_SIZE_EXTENDED)
		return SCARD_E_INSUFFICIENT_BUFFER;
	output.capacity = *response_size;
	*response_size = 0;
	if (!card)
		return SCARD_E_INVALID_HANDLE;
	if (command_size < APDU_HEADER_SIZE)
		return SCARD_E_INVALID_PARAMETER;

	result = check_protocol(card, send_pci->dwProtocol);
	if (result != SCARD_S_SUCCESS)
		return result;
	if (send_pci->dwProtocol == SCARD_PROTOCOL_RAW)
		type = acr30_recognize(card, command);
	result = type ? acr30_transmit(card, type, command, command_size, &output)
	              : transmit_apdu(card, command, command_size, &output);
	if (result != SCARD_S_SUCCESS)
		return result;
	if (receive_pci)
		*receive_pci = (SCARD_IO_REQUEST){ card->protocol, sizeof(*receive_pci) };
	return output_finish(&output, response_size);
}
