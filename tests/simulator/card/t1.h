/* The card's side of T=1, a block at a time (ISO 7816-3 clause 11). */
#pragma once

#include "base/bytes.h"

#define T1_PROLOGUE_SIZE 3
#define T1_INFORMATION_MAX 254

struct card;

/* Ways in which a fault makes the card or the line misbehave for one block. */
enum t1_mischief {
	T1_BEHAVE,
	T1_GARBLE_INPUT,
	T1_GARBLE_OUTPUT,
	T1_WRONG_SEQUENCE,
	T1_ASK_FOR_TIME,
};

struct t1 {
	uint8_t ifsc, ifsd, nad;
	bool send_sequence, receive_sequence;
	GByteArray *command, *response;
	size_t chunk;     /* of the response, sent and not yet acknowledged */
	bool responding;  /* the response has not been sent to its end */
	bool withholding; /* the card is working, and has not answered the last block */
	uint8_t request;  /* the PCB of the S-block that awaits its response, or 0 */
	uint8_t request_value;
	unsigned wtx_left;
	bool ifs_requested;
	enum t1_mischief mischief;
};

void t1_init(struct t1 *t1);
void t1_done(struct t1 *t1);
void t1_reset(struct t1 *t1, uint8_t ifsc);
void t1_receive(struct card *card, const uint8_t *block, size_t length, GByteArray *out);
/* The LRC or the CRC of a block without its epilogue. */
unsigned t1_checksum(bool is_crc, const uint8_t *bytes, size_t length);
/* The value of a well-framed S(IFS request) or S(WTX response), or else 0. */
unsigned t1_ifs_request(const uint8_t *block, size_t length);
unsigned t1_wtx_response(const uint8_t *block, size_t length);
bool t1_is_information(const uint8_t *block, size_t length);
