/* Hands an APDU unchanged to a reader that runs the card's protocol itself. */
#pragma once

#include "card/apdu.h"
#include "reader/traits.h"

struct whole_apdu_exchange {
	const struct reader_traits *reader;
	const struct apdu *apdu;
	size_t sent;
	struct buffer *response;
	size_t received;
};

/* Appends the response. */
enum step whole_apdu_send(struct whole_apdu_exchange *exchange, struct operation *operation,
                          const struct reader_traits *reader, const struct apdu *apdu,
                          struct buffer *response);
enum step whole_apdu_step(struct whole_apdu_exchange *exchange, struct operation *operation,
                          const struct reader_reply *in);
