/* Checks PIN_VERIFY and PIN_MODIFY, and rewrites them in each PIN pad's dialect. */
#include "card/pin-structure.h"

#include <string.h>

#include "reader/ccid/message.h"

#define VERIFY_HEADER_SIZE 19
#define MODIFY_HEADER_SIZE 24
#define CODING_RESERVED 0x03
#define CONDITIONS_ALL 0x07
#define MESSAGES_MAX 3
#define MESSAGES_DEFAULT 0xFF

static void take(const uint8_t **at, void *field, size_t size)
{
	memcpy(field, *at, size);
	*at += size;
}

static void put(uint8_t **at, const void *field, size_t size)
{
	memcpy(*at, field, size);
	*at += size;
}

/* CCID has no place for the second timeout, and the T=1 prologue is ours to fill. */
static void read_header(struct pin_structure *structure, const uint8_t *at)
{
	bool modify = structure->modify;

	structure->timeout_s = at[0];
	at += 2;
	take(&at, structure->format, sizeof(structure->format));
	take(&at, structure->offsets, modify ? 2 : 0);
	structure->max_digits = *at++;
	structure->min_digits = *at++;
	take(&at, &structure->confirmation, modify ? 1 : 0);
	structure->conditions = *at++;
	structure->message_count = *at++;
	take(&at, structure->language, sizeof(structure->language));
	take(&at, structure->indexes, modify ? 3 : 1);
}

const char *pin_structure_parse(struct pin_structure *structure, bool modify, const uint8_t *bytes,
                                size_t size)
{
	size_t header_size = modify ? MODIFY_HEADER_SIZE : VERIFY_HEADER_SIZE;

	*structure = (struct pin_structure){ .modify = modify };
	if (size < header_size + APDU_HEADER_SIZE)
		return "it is too short to hold its fields and an APDU's header";
	if (read_le32(bytes + header_size - 4) != size - header_size)
		return "its ulDataLength is not the size of its APDU";
	if (size - header_size > APDU_SHORT_MAX)
		return "its APDU is longer than a short one";
	/* The reader may complete Lc, so the bytes need not be an APDU yet. */
	apdu_parse_raw(&structure->apdu, bytes + header_size, size - header_size);

	read_header(structure, bytes);
	if ((structure->format[0] & CODING_RESERVED) == CODING_RESERVED)
		return "its bmFormatString names no coding: binary, BCD or ASCII";
	if (structure->max_digits > 0 && structure->min_digits > structure->max_digits)
		return "its least number of digits exceeds the most";
	if (modify && structure->message_count > MESSAGES_MAX &&
	    structure->message_count != MESSAGES_DEFAULT)
		return "its bNumberMessage is neither 0 to 3 nor FF";
	/* Programs often give invalid conditions, which crash some readers. */
	if (structure->conditions == 0 || structure->conditions > CONDITIONS_ALL)
		structure->conditions = PIN_CONDITION_OK_KEY;
	return NULL;
}

static uint8_t count_messages(const struct pin_structure *structure, unsigned quirks)
{
	if (quirks & (structure->modify ? PIN_MODIFY_NO_MESSAGE : PIN_VERIFY_NO_MESSAGE))
		return 0;
	if (!structure->modify)
		return quirks & PIN_VERIFY_ONE_MESSAGE ? 1 : structure->message_count;
	if (quirks & PIN_MODIFY_THREE_MESSAGES)
		return MESSAGES_MAX;
	if (quirks & PIN_MODIFY_SOME_MESSAGE && structure->message_count == 0)
		return MESSAGES_DEFAULT;
	return structure->message_count;
}

/* 6.1.11.7: bMsgIndex2 is sent if there is any message, and bMsgIndex3 if there are three. */
static size_t count_indexes(const struct pin_structure *structure, unsigned quirks)
{
	uint8_t messages = count_messages(structure, quirks);

	if (!structure->modify)
		return 1;
	if (quirks & PIN_MODIFY_ALL_INDEXES || messages >= MESSAGES_MAX)
		return 3;
	return messages > 0 ? 2 : 1;
}

size_t pin_structure_encode(const struct pin_structure *structure, unsigned quirks,
                            const uint8_t prologue[T1_PROLOGUE_SIZE],
                            uint8_t message[PIN_MESSAGE_MAX])
{
	static const uint8_t no_indexes[3];
	bool modify = structure->modify;
	bool swapped = !modify && quirks & PIN_VERIFY_LIMITS_SWAPPED;
	uint8_t *at = message;

	*at++ = modify; /* bPINOperation */
	*at++ = structure->timeout_s;
	put(&at, structure->format, sizeof(structure->format));
	put(&at, structure->offsets, modify ? 2 : 0);
	*at++ = swapped ? structure->min_digits : structure->max_digits;
	*at++ = swapped ? structure->max_digits : structure->min_digits;
	put(&at, &structure->confirmation, modify ? 1 : 0);
	*at++ = quirks & PIN_OK_KEY_ONLY ? PIN_CONDITION_OK_KEY : structure->conditions;
	*at++ = count_messages(structure, quirks);
	put(&at, structure->language, sizeof(structure->language));
	put(&at, modify && quirks & PIN_MODIFY_NO_MESSAGE ? no_indexes : structure->indexes,
	    count_indexes(structure, quirks));
	put(&at, prologue, T1_PROLOGUE_SIZE);
	put(&at, structure->apdu.bytes, structure->apdu.size);
	return at - message;
}

uint8_t pin_structure_conditions_offset(const struct pin_structure *structure)
{
	return CCID_HEADER_SIZE + (structure->modify ? 10 : 7);
}
