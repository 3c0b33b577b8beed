/* Maps APDUs onto T=0 commands (ISO 7816-3, 12.2). The reader handles the procedure bytes. */
#pragma once

#include "card/apdu.h"

#define T0_COMMAND_MAX (5 + 255)

struct t0_exchange {
	const struct apdu *apdu;
	struct buffer *response;
	bool enveloping;
	size_t enveloped;
	size_t received;
	uint8_t command[T0_COMMAND_MAX];
};

/* Whether the command is a T=0 header with P3 data bytes. A card would wait for missing bytes. */
bool t0_can_carry(const struct apdu *apdu);

/* The size of the largest T=0 command that the APDU needs. */
size_t t0_command_size(const struct apdu *apdu);

/* Appends the response. 61 xx and 6C xx are left to the caller. */
enum step t0_send_apdu(struct t0_exchange *exchange, struct operation *operation,
                       const struct apdu *apdu, struct buffer *response);
enum step t0_step(struct t0_exchange *exchange, struct operation *operation,
                  const struct reader_reply *in);
