/* The PC/SC functions that work on a card. Each checks its pointers and runs a call of card.h. */
#include <stdlib.h>
#include <string.h>

#include "context.h"
#include "handle.h"
#include "listing.h"

const SCARD_IO_REQUEST g_rgSCardT0Pci = { SCARD_PROTOCOL_T0, sizeof(SCARD_IO_REQUEST) };
const SCARD_IO_REQUEST g_rgSCardT1Pci = { SCARD_PROTOCOL_T1, sizeof(SCARD_IO_REQUEST) };
const SCARD_IO_REQUEST g_rgSCardRawPci = { SCARD_PROTOCOL_RAW, sizeof(SCARD_IO_REQUEST) };

static enum patience usual_patience(void)
{
	return secure_getenv("PCSCLITE_NO_BLOCKING") ? WAIT_NEVER : WAIT_ALWAYS;
}

LONG SCardConnect(SCARDCONTEXT id, const char *name, DWORD share_mode, DWORD protocols,
                  SCARDHANDLE *ret_card, DWORD *ret_protocol)
{
	AUTO_CONTEXT context = context_find(id);
	struct call call = { .name = name, .share_mode = share_mode, .protocols = protocols };
	struct handle *handle;
	struct reader guess;
	LONG result;

	if (!ret_card || !ret_protocol)
		return SCARD_E_INVALID_PARAMETER;
	*ret_card = 0;
	if (!name)
		return SCARD_E_UNKNOWN_READER;
	if (strlen(name) > MAX_READERNAME)
		return SCARD_E_INVALID_VALUE;
	if (!context)
		return SCARD_E_INVALID_HANDLE;
	*ret_protocol = SCARD_PROTOCOL_UNDEFINED;
	handle = handle_new(id, context_borrow(context));
	if (!handle)
		return SCARD_E_NO_MEMORY;
	if (listing_recall(name, &guess))
		call.guess = &guess;
	result = handle_run(handle, &call, card_connect, WAIT_ALWAYS);
	if (result != SCARD_S_SUCCESS) {
		handle_free(handle);
		return result;
	}
	listing_remember(&handle->card.reader);
	*ret_protocol = handle->card.protocol;
	*ret_card = registry_add(&handle->object);
	return *ret_card ? SCARD_S_SUCCESS : SCARD_E_INVALID_HANDLE;
}

LONG SCardReconnect(SCARDHANDLE id, DWORD share_mode, DWORD protocols, DWORD disposition,
                    DWORD *ret_protocol)
{
	AUTO_HANDLE handle = handle_enter(id);
	struct call call = { .share_mode = share_mode,
		             .protocols = protocols,
		             .disposition = disposition };
	LONG result;

	if (!ret_protocol)
		return SCARD_E_INVALID_PARAMETER;
	if (!handle)
		return SCARD_E_INVALID_HANDLE;
	result = handle_run(handle, &call, card_reconnect, usual_patience());
	if (result == SCARD_S_SUCCESS)
		*ret_protocol = handle->card.protocol;
	return result;
}

LONG SCardDisconnect(SCARDHANDLE id, DWORD disposition)
{
	AUTO_HANDLE handle = handle_enter(id);

	if (!handle)
		return SCARD_E_INVALID_HANDLE;
	if (disposition > SCARD_EJECT_CARD)
		return SCARD_E_INVALID_VALUE;
	handle_disconnect(handle, card_disconnect, disposition);
	registry_remove(&handle->object);
	return SCARD_S_SUCCESS;
}

LONG SCardBeginTransaction(SCARDHANDLE id)
{
	AUTO_HANDLE handle = handle_enter(id);

	if (!handle)
		return SCARD_E_INVALID_HANDLE;
	return handle_run(handle, &(struct call){ NULL }, card_begin, WAIT_ALWAYS);
}

LONG SCardEndTransaction(SCARDHANDLE id, DWORD disposition)
{
	AUTO_HANDLE handle = handle_enter(id);

	if (!handle)
		return SCARD_E_INVALID_HANDLE;
	return handle_run(handle, &(struct call){ .disposition = disposition }, card_end,
	                  WAIT_NEVER);
}

static bool lacks_address(const void *buffer, const DWORD *size)
{
	return !buffer && size && *size == SCARD_AUTOALLOCATE;
}

static LONG copy_if_wanted(void *buffer, DWORD *size, const void *data, size_t data_size)
{
	return size ? output_copy(buffer, size, data, data_size) : SCARD_S_SUCCESS;
}

static void set_if_wanted(DWORD *ret, DWORD value)
{
	if (ret)
		*ret = value;
}

LONG SCardStatus(SCARDHANDLE id, char *name, DWORD *name_size, DWORD *ret_state,
                 DWORD *ret_protocol, uint8_t *atr, DWORD *atr_size)
{
	AUTO_HANDLE handle = handle_enter(id);
	LONG result = SCARD_E_INVALID_HANDLE, atr_result;
	const struct reader *reader;

	if (handle)
		result = handle_run(handle, &(struct call){ NULL }, card_check, usual_patience());
	if (result == SCARD_S_SUCCESS &&
	    (lacks_address(name, name_size) || lacks_address(atr, atr_size)))
		result = SCARD_E_INVALID_PARAMETER;
	if (result != SCARD_S_SUCCESS) {
		set_if_wanted(name_size, 0);
		set_if_wanted(ret_state, 0);
		set_if_wanted(ret_protocol, 0);
		set_if_wanted(atr_size, 0);
		return result;
	}
	reader = &handle->card.reader;
	set_if_wanted(ret_state, (reader->state & STATE_COUNT_MASK) | reader->status);
	set_if_wanted(ret_protocol, card_protocol(&handle->card, reader));
	result = copy_if_wanted(name, name_size, reader->name, strlen(reader->name) + 1);
	atr_result = copy_if_wanted(atr, atr_size, reader->atr, reader->atr_size);
	return result == SCARD_S_SUCCESS ? atr_result : result;
}

LONG SCardTransmit(SCARDHANDLE id, const SCARD_IO_REQUEST *send_pci, const uint8_t *command,
                   DWORD command_size, SCARD_IO_REQUEST *receive_pci, uint8_t *response,
                   DWORD *response_size)
{
	AUTO_HANDLE handle = handle_enter(id);
	struct call call = { .input = command, .input_size = command_size };
	LONG result;

	if (!send_pci || !command || !response || !response_size)
		return SCARD_E_INVALID_PARAMETER;
	if (handle && command_size > MAX_BUFFER_SIZE_EXTENDED)
		return SCARD_E_INSUFFICIENT_BUFFER;
	call.protocols = send_pci->dwProtocol;
	call.output = (struct output){ response, *response_size };
	*response_size = 0;
	if (!handle)
		return SCARD_E_INVALID_HANDLE;
	result = handle_run(handle, &call, card_transmit, usual_patience());
	if (result != SCARD_S_SUCCESS)
		return result;
	if (receive_pci)
		*receive_pci = (SCARD_IO_REQUEST){ handle->card.protocol, sizeof(*receive_pci) };
	return output_finish(&call.output, response_size);
}

LONG SCardControl(SCARDHANDLE id, DWORD code, const void *command, DWORD command_size,
                  void *response, DWORD capacity, DWORD *ret_size)
{
	AUTO_HANDLE handle = handle_enter(id);
	struct call call = {
		.code = code,
		.input = command,
		.input_size = command_size,
		.output = { response, response ? capacity : 0 },
	};
	DWORD unwanted;
	LONG result;

	set_if_wanted(ret_size, 0);
	if (!handle)
		return SCARD_E_INVALID_HANDLE;
	if (command_size > MAX_BUFFER_SIZE_EXTENDED)
		return SCARD_E_INSUFFICIENT_BUFFER;
	if (!command && command_size > 0)
		return SCARD_E_INVALID_PARAMETER;
	result = handle_run(handle, &call, card_control, WAIT_NEVER);
	if (result != SCARD_S_SUCCESS)
		return result;
	return output_finish(&call.output, ret_size ? ret_size : &unwanted);
}

LONG SCardGetAttrib(SCARDHANDLE id, DWORD attribute, uint8_t *value, DWORD *size)
{
	AUTO_HANDLE handle = handle_enter(id);
	uint8_t bytes[MAX_BUFFER_SIZE];
	struct call call = { .code = attribute, .output = { bytes, sizeof(bytes) } };
	LONG result;

	if (!size || lacks_address(value, size))
		return SCARD_E_INVALID_PARAMETER;
	if (!handle)
		return SCARD_E_INVALID_HANDLE;
	result = handle_run(handle, &call, card_get_attribute, WAIT_NEVER);
	if (result != SCARD_S_SUCCESS)
		return result;
	if (call.output.size > call.output.capacity)
		return SCARD_F_INTERNAL_ERROR;
	return output_copy(value, size, bytes, call.output.size);
}

LONG SCardSetAttrib(SCARDHANDLE id, DWORD attribute, const uint8_t *value, DWORD size)
{
	AUTO_HANDLE handle = handle_enter(id);

	if (!value || size == 0)
		return SCARD_E_INVALID_PARAMETER;
	if (!handle)
		return SCARD_E_INVALID_HANDLE;
	if (size > MAX_BUFFER_SIZE)
		return SCARD_E_INSUFFICIENT_BUFFER;
	return handle_run(handle, &(struct call){ NULL }, card_set_attribute, WAIT_NEVER);
}
