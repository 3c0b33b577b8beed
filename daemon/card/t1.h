/* The block protocol T=1 (ISO 7816-3, 11). */
#pragma once

#include "card/apdu.h"
#include "card/atr.h"
#include "card/t1-block.h"
#include "reader/traits.h"

#define T1_DEFAULT_IFS 32

/* What lasts from one APDU to the next. */
struct t1_link {
	bool emv; /* EMV's stricter rules apply. */
	bool crc;
	uint8_t initial_ifsc;
	uint8_t ifsc;
	uint8_t ifsd;        /* what we announce */
	uint8_t reader_max;  /* the longest information field that fits a reader message */
	bool send_number;    /* N(S) of our next I-block */
	bool receive_number; /* N(S) of the card's */
};

enum t1_phase {
	T1_ANNOUNCING_IFSD,
	T1_SENDING,
	T1_RECEIVING,
	T1_RESYNCHRONISING,
};

struct t1_exchange {
	struct t1_link *link;
	enum t1_phase phase;
	/* The rest of the APDU, from the unacknowledged I-block on. NULL if a PIN pad sent it. */
	const uint8_t *unsent;
	size_t unsent_size;
	size_t unsent_public; /* how many of those bytes a masked trace may show */
	bool foreign;         /* The response may end in data rather than a status word. */
	size_t chunk_size;
	struct buffer *response;
	size_t received;
	unsigned errors;    /* since the last step forward */
	uint8_t slot_error; /* the bError that best explains the errors; 0 for a bad block */
	bool resynchronised;
	bool request_refused; /* The card has answered S(request) with an R-block. */
	uint8_t block[T1_BLOCK_MAX];
	/* The card's block, joined here if the reader chains its replies. */
	uint8_t pieces[T1_BLOCK_MAX];
	size_t pieces_size;
};

void t1_link_init(struct t1_link *link, const struct atr *atr, const struct reader_traits *reader);

/* Whether S(IFS request) would tell the card anything new. */
bool t1_link_has_larger_ifsd(const struct t1_link *link);

enum step t1_announce_ifsd(struct t1_exchange *exchange, struct operation *operation,
                           struct t1_link *link);

/* Appends the response, status word included. The APDU is borrowed until the end. */
enum step t1_send_apdu(struct t1_exchange *exchange, struct operation *operation,
                       struct t1_link *link, const struct apdu *apdu, struct buffer *response);

/*
 * Prepares for an I-block that a PIN pad completes and sends, and writes its prologue. Pass the
 * reply to t1_step(). The sequence numbers advance only when the card answers.
 */
void t1_prepare_for_pin_pad(struct t1_exchange *exchange, struct t1_link *link, uint8_t size,
                            struct buffer *response, uint8_t prologue[T1_PROLOGUE_SIZE]);

enum step t1_step(struct t1_exchange *exchange, struct operation *operation,
                  const struct reader_reply *in);
