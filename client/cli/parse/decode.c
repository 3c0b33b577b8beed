/* Decodes the headers of CCID (CCID 1.1, clause 6) and ACR30U messages. */
#include "parse/decode.h"

#include <stdio.h>
#include <string.h>

#include "util.h"

#define CCID_HEADER_SIZE 10
#define NOTIFY_SLOT_CHANGE 0x50

static const struct word ccid_messages[] = {
	{ "SetParameters", 0x61 },
	{ "IccPowerOn", 0x62 },
	{ "IccPowerOff", 0x63 },
	{ "GetSlotStatus", 0x65 },
	{ "Secure", 0x69 },
	{ "T0APDU", 0x6A },
	{ "Escape", 0x6B },
	{ "GetParameters", 0x6C },
	{ "ResetParameters", 0x6D },
	{ "IccClock", 0x6E },
	{ "XfrBlock", 0x6F },
	{ "Mechanical", 0x71 },
	{ "Abort", 0x72 },
	{ "SetDataRateAndClockFrequency", 0x73 },
	{ "DataBlock", 0x80 },
	{ "SlotStatus", 0x81 },
	{ "Parameters", 0x82 },
	{ "Escape", 0x83 },
	{ "DataRateAndClockFrequency", 0x84 },
	{ "NotifySlotChange", NOTIFY_SLOT_CHANGE },
	{ "HardwareError", 0x51 },
	{ NULL },
};

static const struct word ccid_errors[] = {
	{ "CMD_NOT_SUPPORTED", 0x00 },
	{ "CMD_SLOT_BUSY", 0xE0 },
	{ "PIN_CANCELLED", 0xEF },
	{ "PIN_TIMEOUT", 0xF0 },
	{ "BUSY_WITH_AUTO_SEQUENCE", 0xF2 },
	{ "DEACTIVATED_PROTOCOL", 0xF3 },
	{ "PROCEDURE_BYTE_CONFLICT", 0xF4 },
	{ "ICC_CLASS_NOT_SUPPORTED", 0xF5 },
	{ "ICC_PROTOCOL_NOT_SUPPORTED", 0xF6 },
	{ "BAD_ATR_TCK", 0xF7 },
	{ "BAD_ATR_TS", 0xF8 },
	{ "HW_ERROR", 0xFB },
	{ "XFR_OVERRUN", 0xFC },
	{ "XFR_PARITY_ERROR", 0xFD },
	{ "ICC_MUTE", 0xFE },
	{ "CMD_ABORTED", 0xFF },
	{ NULL },
};

static const struct word acr30u_commands[] = {
	{ "Status", 0x01 },       { "SelectCardType", 0x02 },  { "CardMessages", 0x06 },
	{ "Options", 0x07 },      { "PowerOn", 0x80 },         { "PowerOff", 0x81 },
	{ "Read", 0x90 },         { "Write", 0x91 },           { "PresentCode", 0x92 },
	{ "ChangeCode", 0x93 },   { "WriteProtection", 0x94 }, { "Authenticate", 0x96 },
	{ "ExchangeAPDU", 0xA0 }, { "ExchangeT1Block", 0xA1 }, { NULL },
};

static void add_field(struct decoded *decoded, const char *field)
{
	size_t used = strlen(decoded->fields);

	snprintf(decoded->fields + used, sizeof(decoded->fields) - used, "%s%s", used ? ", " : "",
	         field);
}

static void decode_slot_changes(const struct slotd_trace *trace, struct decoded *decoded)
{
	for (size_t slot = 0; slot < 4 * (trace->size - 1); slot++) {
		unsigned bits = trace->data[1 + slot / 4] >> 2 * (slot % 4);
		char field[48];

		snprintf(field, sizeof(field), "slot %zu %s", slot,
		         bits & 1 ? "card in" : "card out");
		if (bits & 2)
			add_field(decoded, field);
	}
}

static void decode_ccid_status(uint8_t status, uint8_t error, struct decoded *decoded)
{
	static const char *const cards[] = { "card active", "card inactive", "no card",
		                             "card unknown" };
	char failure[64];

	add_field(decoded, cards[status & 3]);
	snprintf(failure, sizeof(failure), "failed with %02X (%s)", error,
	         error > 0 && error < 0x80 ? "bad field at this offset"
	                                   : word_name(ccid_errors, error));
	if (status >> 6 == 1)
		add_field(decoded, failure);
	else if (status >> 6 == 2)
		add_field(decoded, "more time requested");
}

static void decode_ccid(const struct slotd_trace *trace, struct decoded *decoded)
{
	const uint8_t *data = trace->data;

	decoded->name = word_name(ccid_messages, data[0]);
	if (trace->channel == SLOTD_CHANNEL_NOTICE) {
		decoded->body = 1;
		if (data[0] == NOTIFY_SLOT_CHANGE)
			decode_slot_changes(trace, decoded);
	} else if (trace->size < CCID_HEADER_SIZE) {
		add_field(decoded, "truncated");
	} else {
		decoded->body = CCID_HEADER_SIZE;
		snprintf(decoded->fields, sizeof(decoded->fields), "slot %d, seq %d", data[5],
		         data[6]);
		if (trace->channel == SLOTD_CHANNEL_REPLY)
			decode_ccid_status(data[7], data[8], decoded);
	}
}

/* A command starts with 01 INS, and anything from the reader with 01 SW1 SW2. */
static void decode_acr30u(const struct slotd_trace *trace, struct decoded *decoded)
{
	if (trace->channel == SLOTD_CHANNEL_COMMAND) {
		decoded->name = word_name(acr30u_commands, trace->data[1]);
		return;
	}
	decoded->name = trace->data[1] == 0xFF ? "Notice" : "Reply";
	snprintf(decoded->fields, sizeof(decoded->fields), "status %02X %02X", trace->data[1],
	         trace->data[2]);
}

void trace_decode(const struct slotd_trace *trace, struct decoded *ret)
{
	*ret = (struct decoded){ .name = trace->size ? "unknown" : "empty" };
	if (trace->size >= 1 && strcmp(trace->framing, "ccid") == 0)
		decode_ccid(trace, ret);
	else if (trace->size >= 3 && strcmp(trace->framing, "acr30u") == 0)
		decode_acr30u(trace, ret);
}
