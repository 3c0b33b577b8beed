/* Tells about a connected card and its reader: the status and the attributes. */
#include <string.h>

#include "card.h"
#include "output.h"

#define CHANNEL_USB 0x0020
#define CCID_HEADER_SIZE 10
#define PRESENCE_SWALLOWED 2
/* Not in the standard: the ATR under the tag that reader drivers know it by. */
#define TAG_IFD_ATR 0x0303

static DWORD card_status(const struct slotd_slot_info *info)
{
	switch (info->state) {
	case SLOTD_CARD_READY:
		return SCARD_PRESENT | SCARD_POWERED | SCARD_NEGOTIABLE;
	case SLOTD_CARD_MUTE:
		return SCARD_PRESENT | SCARD_SWALLOWED;
	case SLOTD_CARD_UNPOWERED:
		return SCARD_PRESENT;
	default:
		return SCARD_ABSENT;
	}
}

static bool lacks_address(const void *buffer, const DWORD *size)
{
	return !buffer && size && *size == SCARD_AUTOALLOCATE;
}

static LONG copy_if_wanted(void *buffer, DWORD *size, const void *data, size_t data_size)
{
	return size ? output_copy(buffer, size, data, data_size) : SCARD_S_SUCCESS;
}

static void clear_if_wanted(DWORD *value)
{
	if (value)
		*value = 0;
}

LONG SCardStatus(SCARDHANDLE id, char *name, DWORD *name_size, DWORD *ret_state,
                 DWORD *ret_protocol, uint8_t *atr, DWORD *atr_size)
{
	AUTO_CARD card = card_enter(id, WAIT_USUALLY);
	AUTO_SLOT_INFO info = NULL;
	LONG result = card ? card_check(card, &info) : SCARD_E_INVALID_HANDLE;
	LONG atr_result;

	if (result == SCARD_S_SUCCESS &&
	    (lacks_address(name, name_size) || lacks_address(atr, atr_size)))
		result = SCARD_E_INVALID_PARAMETER;
	if (result != SCARD_S_SUCCESS) {
		clear_if_wanted(name_size);
		clear_if_wanted(ret_state);
		clear_if_wanted(ret_protocol);
		clear_if_wanted(atr_size);
		return result;
	}
	if (ret_state)
		*ret_state = (card->reader.state & STATE_COUNT_MASK) | card_status(info);
	if (ret_protocol)
		*ret_protocol = card->protocol == SCARD_PROTOCOL_RAW ? SCARD_PROTOCOL_RAW
		                                                     : protocol_to_pcsc(info);
	result = copy_if_wanted(name, name_size, card->reader.name, strlen(card->reader.name) + 1);
	atr_result = copy_if_wanted(atr, atr_size, card->reader.atr, card->reader.atr_size);
	return result == SCARD_S_SUCCESS ? atr_result : result;
}

static void add_text(struct output *output, const char *text)
{
	if (*text)
		output_add(output, text, strlen(text) + 1);
}

/* Attributes are in the host's byte order. */
static void add_number(struct output *output, uint32_t number)
{
	output_add(output, &number, sizeof(number));
}

static bool add_attribute(struct output *output, DWORD attribute, const struct reader *seen,
                          const struct slotd_slot_info *info)
{
	const struct slotd_reader *reader = info->reader;

	switch (attribute) {
	case SCARD_ATTR_VENDOR_NAME:
		add_text(output, reader->manufacturer);
		return true;
	case SCARD_ATTR_VENDOR_IFD_VERSION:
		add_number(output, reader->device_version << 16);
		return true;
	case SCARD_ATTR_VENDOR_IFD_SERIAL_NO:
		add_text(output, reader->serial);
		return true;
	case SCARD_ATTR_CHANNEL_ID:
		add_number(output, CHANNEL_USB << 16 | reader->bus << 8 | reader->address);
		return true;
	case SCARD_ATTR_MAXINPUT:
		add_number(output, reader->max_message_size - CCID_HEADER_SIZE);
		return true;
	case SCARD_ATTR_ICC_PRESENCE:
		output_add_big_endian(output, info->card_id ? PRESENCE_SWALLOWED : 0, 1);
		return true;
	case SCARD_ATTR_ICC_INTERFACE_STATUS:
		output_add_big_endian(output, info->state == SLOTD_CARD_READY, 1);
		return true;
	case SCARD_ATTR_ATR_STRING:
	case TAG_IFD_ATR:
		output_add(output, seen->atr, info->state == SLOTD_CARD_READY ? seen->atr_size : 0);
		return true;
	case SCARD_ATTR_DEVICE_FRIENDLY_NAME:
	case SCARD_ATTR_DEVICE_SYSTEM_NAME:
		add_text(output, seen->name);
		return true;
	default:
		return false;
	}
}

LONG SCardGetAttrib(SCARDHANDLE id, DWORD attribute, uint8_t *value, DWORD *size)
{
	AUTO_CARD card = card_enter(id, WAIT_NEVER);
	AUTO_SLOT_INFO info = NULL;
	uint8_t bytes[MAX_BUFFER_SIZE];
	struct output output = { bytes, sizeof(bytes) };
	LONG result;

	if (!size || lacks_address(value, size))
		return SCARD_E_INVALID_PARAMETER;
	result = card ? card_check(card, &info) : SCARD_E_INVALID_HANDLE;
	if (result != SCARD_S_SUCCESS)
		return result;
	if (!add_attribute(&output, attribute, &card->reader, info))
		return SCARD_E_UNSUPPORTED_FEATURE;
	if (output.size > output.capacity)
		return SCARD_F_INTERNAL_ERROR;
	return output_copy(value, size, bytes, output.size);
}

LONG SCardSetAttrib(SCARDHANDLE id, DWORD attribute, const uint8_t *value, DWORD size)
{
	AUTO_CARD card = card_enter(id, WAIT_NEVER);
	LONG result;

	if (!value || size == 0)
		return SCARD_E_INVALID_PARAMETER;
	if (!card)
		return SCARD_E_INVALID_HANDLE;
	if (size > MAX_BUFFER_SIZE)
		return SCARD_E_INSUFFICIENT_BUFFER;
	result = card_check(card, NULL);
	return result == SCARD_S_SUCCESS ? SCARD_E_UNSUPPORTED_FEATURE : result;
}
