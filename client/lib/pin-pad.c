/* Has a reader take a PIN at its keypad. */
#include <string.h>

#include "frame.h"
#include "slot.h"
#include "transmit.h"

#define HEADER_SIZE 4 /* of an APDU */
#define BLOCK_MAX 15
#define EMV_BLOCK_SIZE 8
#define EMV_DIGITS_MAX 12
#define DIGITS_MIN 4
#define DIGITS_MAX 15 /* of a PIN without a block */
#define STRUCTURE_MAX (24 + HEADER_SIZE + 1 + 2 * BLOCK_MAX)

/* Values for the fields of PC/SC part 10. */
#define ASK_NEW_TWICE 0x01 /* bConfirmPIN */
#define ASK_OLD 0x02
#define END_WITH_OK_KEY 0x02  /* bEntryValidationCondition */
#define US_ENGLISH 0x09, 0x04 /* wLangId */
#define PROMPT_PIN 0          /* bMsgIndex */
#define PROMPT_NEW 1
#define PROMPT_CONFIRM 2

struct entry {
	enum slotd_pin_action action;
	enum slotd_pin_format format;
	unsigned min_digits, max_digits, timeout_s;
	size_t block_size; /* 0: the reader appends the bare digits */
	uint8_t apdu[HEADER_SIZE + 1 + 2 * BLOCK_MAX];
	size_t apdu_size;
};

struct slotd_request *slotd_enter_pin_structure_async(struct slotd_slot *slot, bool modify,
                                                      const void *structure, size_t size)
{
	static const struct call call = {
		.traits = CALL_CARD_COMMAND,
		.result = SLOTD__REPLY__RESULT_RESPONSES,
		.convert = convert_only_response,
	};
	Slotd__Request wire = SLOTD__REQUEST__INIT;
	Slotd__EnterPin enter = SLOTD__ENTER_PIN__INIT;

	if (!structure || size > FRAME_BODY_MAX)
		return request_refuse(slot->slotd, SLOTD_ERROR_INVALID,
		                      "the PIN pad's structure is NULL or far too long");
	enter.modify = modify;
	enter.structure = (ProtobufCBinaryData){ size, (uint8_t *)structure };
	wire.call_case = SLOTD__REQUEST__CALL_ENTER_PIN;
	wire.enter_pin = &enter;
	return slot_start(slot, &call, &wire);
}

enum slotd_code slotd_enter_pin_structure(struct slotd_slot *slot, bool modify,
                                          const void *structure, size_t size,
                                          const struct slotd_response **ret)
{
	return request_run(slot->slotd,
	                   slotd_enter_pin_structure_async(slot, modify, structure, size), ret);
}

/* read_apdu() and settle_limits() return NULL, or a message that says what is wrong. */
static const char *read_apdu(struct entry *entry, const uint8_t *apdu, size_t size)
{
	size_t blocks = entry->action == SLOTD_PIN_CHANGE ? 2 : 1;
	size_t data_size = size > HEADER_SIZE ? size - HEADER_SIZE - 1 : 0;

	if (!apdu || size < HEADER_SIZE || (size > HEADER_SIZE && apdu[HEADER_SIZE] != data_size))
		return "the APDU must be a header, alone or with Lc and that many bytes of padding";
	if (data_size % blocks || data_size > blocks * BLOCK_MAX)
		return "the APDU's data must be one block, or to change a PIN two equal ones, of "
		       "up to 15 bytes";
	memcpy(entry->apdu, apdu, size);
	entry->block_size = data_size / blocks;

	if (entry->format == SLOTD_PIN_EMV && data_size == 0) {
		entry->block_size = EMV_BLOCK_SIZE;
		memset(entry->apdu + HEADER_SIZE + 1, 0xFF, blocks * EMV_BLOCK_SIZE);
		for (size_t i = 0; i < blocks; i++)
			entry->apdu[HEADER_SIZE + 1 + i * EMV_BLOCK_SIZE] = 0x20;
	}
	if (entry->format == SLOTD_PIN_EMV && entry->block_size != EMV_BLOCK_SIZE)
		return "an EMV PIN block has 8 bytes";
	entry->apdu[HEADER_SIZE] = blocks * entry->block_size;
	entry->apdu_size = HEADER_SIZE + 1 + blocks * entry->block_size;
	return NULL;
}

static const char *settle_limits(struct entry *entry)
{
	unsigned room = entry->format == SLOTD_PIN_EMV   ? EMV_DIGITS_MAX
	                : entry->format == SLOTD_PIN_BCD ? 2 * entry->block_size
	                                                 : entry->block_size;

	if (entry->max_digits == 0)
		entry->max_digits = room ? room : DIGITS_MAX;
	if (entry->min_digits == 0)
		entry->min_digits = entry->max_digits < DIGITS_MIN ? entry->max_digits : DIGITS_MIN;
	if (entry->max_digits > (room ? room : UINT8_MAX))
		return "that many digits do not fit the PIN's block";
	if (entry->min_digits > entry->max_digits)
		return "the least number of digits exceeds the most";
	return entry->timeout_s > UINT8_MAX ? "a keypad waits for 255 seconds at most" : NULL;
}

#define APPEND(at, ...)                                                                            \
	mempcpy(at, (const uint8_t[]){ __VA_ARGS__ }, sizeof((const uint8_t[]){ __VA_ARGS__ }))

/* Appends bmFormatString, bmPINBlockString and bmPINLengthFormat. */
static uint8_t *append_format(uint8_t *at, const struct entry *entry)
{
	/* EMV's block has a nibble for its format and one for the length, and then BCD. */
	if (entry->format == SLOTD_PIN_EMV)
		return APPEND(at, 0x41, 0x48, 0x04);
	return APPEND(at, entry->format == SLOTD_PIN_BCD ? 0x81 : 0x82, entry->block_size, 0);
}

/* Appends PIN_VERIFY's fields from wPINMaxExtraDigit to bMsgIndex. */
static uint8_t *append_verify(uint8_t *at, const struct entry *entry)
{
	at = APPEND(at, entry->max_digits, entry->min_digits, END_WITH_OK_KEY);
	return APPEND(at, 1, US_ENGLISH, PROMPT_PIN);
}

/* Appends PIN_MODIFY's fields from bInsertionOffsetOld to bMsgIndex3. */
static uint8_t *append_modify(uint8_t *at, const struct entry *entry)
{
	bool asks_old = entry->action == SLOTD_PIN_CHANGE;

	at = APPEND(at, 0, asks_old ? entry->block_size : 0, entry->max_digits, entry->min_digits);
	at = APPEND(at, ASK_NEW_TWICE | (asks_old ? ASK_OLD : 0), END_WITH_OK_KEY);
	if (asks_old)
		return APPEND(at, 3, US_ENGLISH, PROMPT_PIN, PROMPT_NEW, PROMPT_CONFIRM);
	return APPEND(at, 2, US_ENGLISH, PROMPT_NEW, PROMPT_CONFIRM, 0);
}

/* Writes PIN_VERIFY or PIN_MODIFY of PC/SC part 10, and returns its size. */
static size_t write_structure(const struct entry *entry, uint8_t *structure)
{
	uint8_t *at = APPEND(structure, entry->timeout_s, entry->timeout_s);

	at = append_format(at, entry);
	at = entry->action == SLOTD_PIN_VERIFY ? append_verify(at, entry)
	                                       : append_modify(at, entry);
	at = APPEND(at, 0, 0, 0);                   /* bTeoPrologue */
	at = APPEND(at, entry->apdu_size, 0, 0, 0); /* ulDataLength */
	return (uint8_t *)mempcpy(at, entry->apdu, entry->apdu_size) - structure;
}

struct slotd_request *slotd_enter_pin_async(struct slotd_slot *slot, enum slotd_pin_action action,
                                            enum slotd_pin_format format, const void *apdu,
                                            size_t size, unsigned min_digits, unsigned max_digits,
                                            unsigned timeout_s)
{
	struct entry entry = { action, format, min_digits, max_digits, timeout_s };
	uint8_t structure[STRUCTURE_MAX];
	const char *defect = "the PIN's action or format is not one that this library knows";

	if ((unsigned)action <= SLOTD_PIN_SET && (unsigned)format <= SLOTD_PIN_BCD)
		defect = read_apdu(&entry, apdu, size);
	if (!defect)
		defect = settle_limits(&entry);
	if (defect)
		return request_refuse(slot->slotd, SLOTD_ERROR_INVALID, "%s", defect);
	return slotd_enter_pin_structure_async(slot, action != SLOTD_PIN_VERIFY, structure,
	                                       write_structure(&entry, structure));
}

enum slotd_code slotd_enter_pin(struct slotd_slot *slot, enum slotd_pin_action action,
                                enum slotd_pin_format format, const void *apdu, size_t size,
                                unsigned min_digits, unsigned max_digits, unsigned timeout_s,
                                const struct slotd_response **ret)
{
	return request_run(slot->slotd,
	                   slotd_enter_pin_async(slot, action, format, apdu, size, min_digits,
	                                         max_digits, timeout_s),
	                   ret);
}
