/* The operation that sends a client's APDUs, one after another. */
#pragma once

#include "card/exchange.h"

#define BATCH_COMMANDS_MAX 256
#define BATCH_PATTERNS_MAX 16
/* No command starts once the responses are this long, so that all of them fit one frame. */
#define BATCH_RESPONSES_MAX (180 * 1024)

/* The reply to a raw command was a single byte. */
#define BATCH_NO_STATUS (-1)

struct status_pattern {
	uint16_t value;
	uint16_t ignore;
};

struct batch_command {
	struct apdu apdu;
	size_t pattern_count; /* 0 accepts everything */
	struct status_pattern patterns[BATCH_PATTERNS_MAX];
	size_t response_end; /* once answered: where its status word ends in `responses` */
};

struct batch {
	struct operation operation;
	struct card *card;
	bool follow;
	struct exchange exchange;
	struct buffer responses;
	size_t answered;
	size_t count;
	struct batch_command commands[];
};

/* The caller fills in `count` and `commands`. */
void batch_init(struct batch *batch, struct card *card, bool follow);
void batch_done(struct batch *batch);

/*
 * Whether the reader can carry every command in the card's present protocol. If not, the
 * operation's failure says why.
 */
bool batch_check(struct batch *batch);

/* The data of an answered command's response, and its status word or BATCH_NO_STATUS. */
uint8_t *batch_response(const struct batch *batch, size_t index, size_t *ret_size, int *ret_status);
