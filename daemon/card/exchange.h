/* One APDU and its response, over the transport that the card and the reader need. */
#pragma once

#include "card/card.h"
#include "card/t0.h"
#include "card/whole-apdu.h"

enum transport {
	TRANSPORT_T0,
	TRANSPORT_T1,
	TRANSPORT_WHOLE_APDU,
};

struct exchange {
	struct card *card;
	struct apdu apdu; /* the client's command, or a follow-up such as GET RESPONSE */
	struct buffer *response;
	size_t response_start;
	size_t part_start;
	size_t wanted; /* Follow 61 xx until this many bytes have come. */
	bool may_correct_le;
	unsigned empty_parts;
	uint8_t classes[2]; /* for GET RESPONSE: the interindustry class, then the command's */
	bool may_change_class;
	bool may_fetch_after_warning;
	uint16_t warning; /* If not 0, this status replaces that of GET RESPONSE. */
	uint8_t follow_up[APDU_SHORT_MAX];

	enum transport transport;
	union {
		struct t0_exchange t0;
		struct t1_exchange t1;
		struct whole_apdu_exchange whole;
	};
};

/* Returns NULL, or why this reader cannot carry the APDU. */
const char *exchange_check(const struct card *card, const struct apdu *apdu);

/*
 * Appends data and status word to `response`; the reply to a raw command may be a single byte.
 * With `follow`, acts on 61 xx and 6C xx, and in EMV mode on a warning.
 */
enum step exchange_start(struct exchange *exchange, struct operation *operation, struct card *card,
                         const struct apdu *apdu, bool follow, struct buffer *response);
enum step exchange_step(struct exchange *exchange, struct operation *operation,
                        const struct reader_reply *in);
