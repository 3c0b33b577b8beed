/*
 * The ACR30U's framing, without I/O. A command is 01 INS LEN data CHK and a reply is
 * 01 SW1 SW2 LEN data CHK. On the wire each byte is two hex digits, between STX and ETX.
 */
#pragma once

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#define ACR30U_DATA_MAX 320
#define ACR30U_MESSAGE_MAX (6 + ACR30U_DATA_MAX + 1)
#define ACR30U_WIRE_MAX (2 + 2 * ACR30U_MESSAGE_MAX)

struct acr30u_message {
	uint8_t bytes[ACR30U_MESSAGE_MAX];
	size_t size;
	size_t header_size;
};

void acr30u_build_command(struct acr30u_message *message, uint8_t instruction, const uint8_t *data,
                          size_t size);
/* Returns the size on the wire. */
size_t acr30u_encode(const struct acr30u_message *message, uint8_t *wire);

enum acr30u_verdict {
	ACR30U_INCOMPLETE,
	ACR30U_MESSAGE,
	ACR30U_REFUSED, /* 05 05: the reader could not read the command, and did not run it */
	ACR30U_MALFORMED,
};

/* A decoder starts as all zeros. */
struct acr30u_decoder {
	bool inside;
	bool broken;
	size_t digits;
	struct acr30u_message message;

	/* These are valid after ACR30U_MESSAGE. */
	uint16_t status_word;
	const uint8_t *data;
	size_t data_size;
};

/* Takes one USB packet. What follows a message's end in its packet is padding. */
enum acr30u_verdict acr30u_decode(struct acr30u_decoder *decoder, const uint8_t *packet,
                                  size_t size);
