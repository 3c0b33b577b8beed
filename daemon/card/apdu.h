/* Command and response APDUs (ISO 7816-4, 5.1). */
#pragma once

#include "base/buffer.h"
#include "reader/operation.h"

#define APDU_HEADER_SIZE 4
#define APDU_SHORT_MAX (APDU_HEADER_SIZE + 1 + 255 + 1)
#define APDU_RESPONSE_MAX (65536 + 2)
#define CLASS_READER 0xFF

/* A view of bytes that it does not own. */
struct apdu {
	const uint8_t *bytes;
	size_t size;
	bool foreign; /* no ISO APDU: it may be a single byte, and the fields below are zero */
	bool extended;
	const uint8_t *data;
	size_t data_size; /* Nc */
	size_t expected;  /* Ne; 0 without Le */
};

/* Returns NULL, or what is wrong with the APDU. */
const char *apdu_parse(struct apdu *apdu, const uint8_t *bytes, size_t size);

/* Whether it hands the card a PIN, a code or a cryptogram that may unlock something. */
bool apdu_presents_secret(const struct apdu *apdu);

/* The class byte for a GET RESPONSE or ENVELOPE that continues this APDU. */
uint8_t apdu_continuation_class(const struct apdu *apdu);

/*
 * Appends a part of a response, of which *received bytes have come so far. Returns false, with the
 * operation failed, if the response grows too long.
 */
bool apdu_collect(struct operation *operation, struct buffer *response, size_t *received,
                  const uint8_t *part, size_t size);
