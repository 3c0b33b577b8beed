/* The ways for a step function to return, and the meaning of each slot error. */
#include "reader/operation.h"

#include "base/list.h"

struct slot_error_meaning {
	uint8_t value;
	enum error code;
	const char *name;
	const char *text;
};

/* The names are those of the ACR38x manual's appendix B and of CCID 1.1, table 6.2-2. */
static const struct slot_error_meaning meanings[] = {
	{ SLOT_ERROR_ABORTED, ERROR_READER, "CMD_ABORTED", "the reader aborted the command" },
	{ SLOT_ERROR_MUTE, ERROR_CARD_MUTE, "ICC_MUTE",
	  "the card does not answer; check that it is the right way up and its contacts clean" },
	{ SLOT_ERROR_PARITY, ERROR_CARD_PROTOCOL, "XFR_PARITY_ERROR",
	  "parity error on the card's line; clean the card's contacts" },
	{ SLOT_ERROR_OVERRUN, ERROR_CARD_PROTOCOL, "XFR_OVERRUN",
	  "the card sent more than the reader could take" },
	{ SLOT_ERROR_HARDWARE, ERROR_READER, "HW_ERROR",
	  "hardware error in the reader; check the card for a short circuit" },
	{ SLOT_ERROR_BAD_TS, ERROR_CARD_PROTOCOL, "BAD_ATR_TS",
	  "the card's ATR has a bad first byte" },
	{ SLOT_ERROR_BAD_TCK, ERROR_CARD_PROTOCOL, "BAD_ATR_TCK",
	  "the card's ATR has a bad checksum" },
	{ SLOT_ERROR_PROTOCOL, ERROR_NOT_SUPPORTED, "ICC_PROTOCOL_NOT_SUPPORTED",
	  "the card's protocol is not supported by this reader" },
	{ SLOT_ERROR_CLASS, ERROR_NOT_SUPPORTED, "ICC_CLASS_NOT_SUPPORTED",
	  "the card's voltage is not supported by this reader" },
	{ SLOT_ERROR_PROCEDURE_BYTE, ERROR_CARD_PROTOCOL, "PROCEDURE_BYTE_CONFLICT",
	  "the card sent an unexpected procedure byte; check the APDU's Lc and Le" },
	{ SLOT_ERROR_DEACTIVATED_PROTOCOL, ERROR_READER, "DEACTIVATED_PROTOCOL",
	  "the reader has deactivated the card's protocol" },
	{ SLOT_ERROR_AUTO_SEQUENCE, ERROR_READER, "BUSY_WITH_AUTO_SEQUENCE",
	  "the reader is busy with a sequence of its own" },
	{ SLOT_ERROR_PIN_TIMEOUT, ERROR_READER, "PIN_TIMEOUT", "no PIN was entered in time" },
	{ SLOT_ERROR_PIN_CANCELLED, ERROR_READER, "PIN_CANCELLED", "PIN entry was cancelled" },
	{ SLOT_ERROR_BUSY, ERROR_READER, "CMD_SLOT_BUSY",
	  "the reader is busy with an earlier command" },
	{ SLOT_ERROR_UNSUPPORTED, ERROR_NOT_SUPPORTED, "CMD_NOT_SUPPORTED",
	  "the command is not supported by this reader" },
};

static const struct slot_error_meaning *meaning_of(uint8_t value)
{
	static const struct slot_error_meaning bad_field = {
		0, ERROR_READER, "BAD_PARAMETER", "the reader refused a field of the command"
	};
	static const struct slot_error_meaning vendor = {
		0, ERROR_READER, "VENDOR_ERROR", "the reader reports an error of its vendor's own"
	};

	for (size_t i = 0; i < ARRAY_SIZE(meanings); i++)
		if (meanings[i].value == value)
			return &meanings[i];
	return value < 0x80 ? &bad_field : &vendor;
}

enum step operation_send(struct operation *operation, struct reader_command command)
{
	operation->command = command;
	return STEP_SEND;
}

enum step operation_fail(struct operation *operation, enum error code, const char *format, ...)
{
	va_list list;

	va_start(list, format);
	failure_set_list(&operation->failure, code, format, list);
	va_end(list);
	return STEP_FAILED;
}

enum step operation_fail_reply(struct operation *operation, const struct reader_reply *reply)
{
	const struct slot_error_meaning *meaning = meaning_of(reply->slot_error);
	enum reader_verb verb = operation->command.verb;

	operation->failure.reader_error = meaning->name;
	if (verb_carries_data(verb) && verb != READER_ESCAPE)
		operation->needs_reset = true;
	if (reply->presence == PRESENCE_ABSENT)
		return operation_fail(operation, ERROR_NO_CARD, "the card was removed");
	return operation_fail(operation, meaning->code, "%s (%s, %02X)", meaning->text,
	                      meaning->name, reply->slot_error);
}

void operation_mark_sent(struct operation *operation)
{
	operation->in_step = false;
	if (operation->command.commits)
		operation->failure.outcome = OUTCOME_UNKNOWN;
}
