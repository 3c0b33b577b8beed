/* The attributes of a connected card and its reader. */
#include <string.h>

#include "card.h"

#define CHANNEL_USB 0x0020
#define CCID_HEADER_SIZE 10
#define PRESENCE_SWALLOWED 2
/* Not in the standard: the ATR under the tag that reader drivers know it by. */
#define TAG_IFD_ATR 0x0303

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

static LONG read_attribute(struct call *call)
{
	if (!add_attribute(&call->output, call->code, &call->card->reader, call->info))
		return SCARD_E_UNSUPPORTED_FEATURE;
	return SCARD_S_SUCCESS;
}

LONG card_get_attribute(struct call *call)
{
	return call_then(call, card_check(call), read_attribute);
}

static LONG refuse(struct call *call)
{
	return SCARD_E_UNSUPPORTED_FEATURE;
}

LONG card_set_attribute(struct call *call)
{
	return call_then(call, card_check(call), refuse);
}
