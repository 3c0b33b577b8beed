/* Tells the four cases of an APDU apart, short and extended. */
#include "card/apdu.h"

#include <string.h>

#include "reader/traits.h"

static size_t read_length(const uint8_t *field, bool extended)
{
	return extended ? field[0] << 8 | field[1] : field[0];
}

static size_t read_expected(const uint8_t *field, bool extended)
{
	size_t length = read_length(field, extended);

	return length ? length : extended ? 65536 : 256;
}

const char *apdu_parse(struct apdu *apdu, const uint8_t *bytes, size_t size)
{
	size_t field_size, rest;
	const uint8_t *at;

	*apdu = (struct apdu){ .bytes = bytes, .size = size };
	if (size < APDU_HEADER_SIZE)
		return "it needs at least the four bytes CLA INS P1 P2";
	if (size == APDU_HEADER_SIZE)
		return NULL;

	apdu->extended = size > APDU_HEADER_SIZE + 1 && bytes[APDU_HEADER_SIZE] == 0;
	field_size = apdu->extended ? 2 : 1;
	at = bytes + APDU_HEADER_SIZE + apdu->extended;
	rest = bytes + size - at;
	if (rest < field_size)
		return "Lc is 00, which starts an extended length of three bytes";
	if (rest == field_size) {
		apdu->expected = read_expected(at, apdu->extended);
		return NULL;
	}

	apdu->data_size = read_length(at, apdu->extended);
	apdu->data = at + field_size;
	rest -= field_size;
	if (apdu->data_size == 0)
		return "an extended Lc must not be zero";
	if (rest < apdu->data_size)
		return "it has fewer data bytes than its Lc says";
	if (rest == apdu->data_size + field_size)
		apdu->expected = read_expected(apdu->data + apdu->data_size, apdu->extended);
	else if (rest != apdu->data_size)
		return "it has more bytes than its Lc and an Le account for";
	return NULL;
}

const char *apdu_parse_raw(struct apdu *apdu, const uint8_t *bytes, size_t size)
{
	if (size == 0)
		return "it is empty";
	if (size > APDU_SIZE_MAX)
		return "it is longer than the longest APDU";
	if (apdu_parse(apdu, bytes, size))
		*apdu = (struct apdu){ .bytes = bytes, .size = size, .foreign = true };
	apdu->raw = true;
	return NULL;
}

bool apdu_presents_secret(const struct apdu *apdu)
{
	/*
	 * VERIFY, CHANGE REFERENCE DATA, DISABLE and ENABLE VERIFICATION, RESET RETRY COUNTER,
	 * EXTERNAL and GENERAL AUTHENTICATE, and an ENVELOPE, which may hold any of them.
	 */
	static const uint8_t instructions[] = { 0x20, 0x21, 0x24, 0x25, 0x26, 0x28, 0x2C,
		                                0x2D, 0x82, 0x86, 0x87, 0xC2, 0xC3 };

	/* Nothing tells what a foreign command does, but a very short one cannot hold a secret. */
	if (apdu->foreign)
		return apdu->size > APDU_HEADER_SIZE + 2;
	/* Without data, such a command only asks whether a PIN is in force. */
	return apdu->data_size > 0 && memchr(instructions, apdu->bytes[1], sizeof(instructions));
}

bool apdu_asks_for_feature(const struct apdu *apdu)
{
	static const uint8_t header[] = { CLASS_READER, 0xC2, 0x01 };

	return !apdu->foreign && memcmp(apdu->bytes, header, sizeof(header)) == 0;
}

size_t apdu_public_size(const struct apdu *apdu)
{
	return apdu->foreign ? 1 : APDU_HEADER_SIZE + 1;
}

uint8_t apdu_continuation_class(const struct apdu *apdu)
{
	uint8_t class = apdu->bytes[0];

	/* SIM cards and readers know only their own class. */
	if (class == 0xA0 || class == CLASS_READER)
		return class;
	/* The interindustry class of the same logical channel (ISO 7816-4, 5.4.1). */
	return class & 0x40 ? class & 0x4F : class & 0x03;
}

bool apdu_reply_is_chained(const struct operation *operation, const struct reader_reply *in)
{
	if (operation->command.chain == CHAIN_CONTINUE)
		return in->chain == CHAIN_MIDDLE;
	return in->chain == CHAIN_FIRST && in->size > 2;
}

enum step apdu_fetch_piece(struct operation *operation)
{
	return operation_send(operation,
	                      (struct reader_command){
				      .verb = READER_TRANSFER,
				      .chain = CHAIN_CONTINUE,
				      .public_reply_tail = operation->command.public_reply_tail,
			      });
}

bool apdu_collect(struct operation *operation, struct buffer *response, size_t *received,
                  const uint8_t *part, size_t size)
{
	if (size > APDU_RESPONSE_MAX - *received)
		operation_fail(operation, ERROR_CARD_PROTOCOL,
		               "the card's response is longer than 65536 bytes");
	else if (buffer_append(response, part, size) < 0)
		operation_fail(operation, ERROR_LIMIT, "no memory for the card's response");
	else {
		*received += size;
		return true;
	}
	operation->needs_reset = true;
	return false;
}
