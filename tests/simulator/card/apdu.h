/* Command APDUs (ISO 7816-3 clause 12.1). */
#pragma once

#include "base/bytes.h"

#define APDU_HEADER_SIZE 4
#define APDU_SHORT_MAX (APDU_HEADER_SIZE + 1 + 255 + 1)
#define APDU_MAX (APDU_HEADER_SIZE + 3 + 65535 + 2)
#define APDU_NE_MAX 65536

struct apdu {
	const uint8_t *bytes, *data; /* borrowed */
	size_t length, nc, ne;
	uint8_t cla, ins, p1, p2;
	bool extended;
	bool by_t0;
	/* T=0 can only send exactly as many bytes as were asked for. */
	bool exact;
};

bool apdu_parse(struct apdu *apdu, const uint8_t *bytes, size_t length);
