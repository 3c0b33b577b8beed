/* Command and response APDUs (ISO 7816-4, 5.1). */
#pragma once

#include "base/buffer.h"
#include "reader/operation.h"

#define APDU_HEADER_SIZE 4
#define APDU_SHORT_MAX (APDU_HEADER_SIZE + 1 + 255 + 1)
#define APDU_RESPONSE_MAX (65536 + 2)
#define CLASS_READER 0xFF

/* A parsed command. The bytes are borrowed. */
struct apdu {
	const uint8_t *bytes;
	size_t size;
	/*
	 * The client asked for the bytes to be sent wherever the reader can carry them, and takes a
	 * reply without a status word.
	 */
	bool raw;
	/* The command is no ISO APDU. It may be one byte long, and the fields below are zero. */
	bool foreign;
	bool extended;
	const uint8_t *data;
	size_t data_size; /* Nc */
	size_t expected;  /* Ne; 0 without Le */
};

/* Returns NULL, or what is wrong with the APDU. */
const char *apdu_parse(struct apdu *apdu, const uint8_t *bytes, size_t size);

/* Like apdu_parse(), for a raw command, which need not be an APDU. */
const char *apdu_parse_raw(struct apdu *apdu, const uint8_t *bytes, size_t size);

/* Whether the command may give the card a PIN, a code or a cryptogram that unlocks something. */
bool apdu_presents_secret(const struct apdu *apdu);

/* Whether the command asks the reader for a feature of PC/SC part 10, such as PIN entry. */
bool apdu_asks_for_feature(const struct apdu *apdu);

/* How many leading bytes a trace may show: the header with P3, or a foreign command's code. */
size_t apdu_public_size(const struct apdu *apdu);

/* The class byte for a GET RESPONSE or ENVELOPE that continues this APDU. */
uint8_t apdu_continuation_class(const struct apdu *apdu);

/*
 * Whether the reader has more pieces of this reply. bChainParameter is reserved below the
 * extended-APDU level, yet some readers chain there too. A bare status word never counts as a first
 * piece, whatever that field holds.
 */
bool apdu_reply_is_chained(const struct operation *operation, const struct reader_reply *in);

/* Asks the reader for the next piece of a chained reply. */
enum step apdu_fetch_piece(struct operation *operation);

/*
 * Appends a part of a response, of which *received bytes have come so far. Returns false, with the
 * operation failed, if the response grows too long.
 */
bool apdu_collect(struct operation *operation, struct buffer *response, size_t *received,
                  const uint8_t *part, size_t size);
