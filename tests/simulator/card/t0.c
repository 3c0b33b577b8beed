/* The card's side of T=0, a command TPDU at a time (ISO 7816-3 clauses 10 and 12.2). */
#include "card/t0.h"

#define INS_ENVELOPE 0xC2
#define EXTENDED_LE_SIZE 2

bool t0_is_tpdu(const uint8_t *bytes, size_t length)
{
	return length == APDU_HEADER_SIZE || length == T0_HEADER_SIZE ||
	       (length > T0_HEADER_SIZE && length - T0_HEADER_SIZE == bytes[4]);
}

static void keep_envelope_status(struct card *card, const GByteArray *out)
{
	if (out->len >= 2)
		card->envelope_status = bytes_get_be(out->data + out->len - 2, 2);
}

/*
 * The wrapped APDU runs as soon as it is whole. The editions of the standard differ on whether an
 * empty ENVELOPE follows, and Le may straddle two of them, so a short tail repeats the status.
 */
static void receive_envelope(struct card *card, const struct apdu *envelope, GByteArray *out)
{
	GByteArray *wrapped = card->envelope;
	struct apdu apdu;
	bool whole;

	if (card->envelope_status && envelope->nc <= EXTENDED_LE_SIZE) {
		bytes_add_be(out, card->envelope_status, 2);
		return;
	}
	card->envelope_status = 0;
	g_byte_array_append(wrapped, envelope->data, envelope->nc);
	whole = apdu_parse(&apdu, wrapped->data, wrapped->len);
	if (!(whole && apdu.nc > 0) && envelope->nc > 0 && wrapped->len < APDU_MAX) {
		bytes_add_be(out, SW_OK, 2);
		return;
	}

	apdu.ne = 0;
	apdu.by_t0 = true;
	if (whole)
		card_run_apdu(card, &apdu, out);
	else
		bytes_add_be(out, SW_WRONG_LENGTH, 2);
	keep_envelope_status(card, out);
	g_byte_array_set_size(wrapped, 0);
}

void t0_receive(struct card *card, const uint8_t *bytes, size_t length, GByteArray *out)
{
	bool (*only_sends)(uint8_t ins) = card->application->type->only_sends;
	struct apdu apdu;

	apdu_parse(&apdu, bytes, length);
	if (card_is_working(card)) {
		card_resume(card, out);
		if (apdu.ins == INS_ENVELOPE)
			keep_envelope_status(card, out);
		return;
	}
	if (apdu.ins == INS_ENVELOPE) {
		receive_envelope(card, &apdu, out);
		return;
	}
	card->envelope_status = 0;
	g_byte_array_set_size(card->envelope, 0);

	apdu.by_t0 = true;
	/* Only the instruction tells the card which way P3 bytes travel. */
	apdu.exact = apdu.nc == 0 &&
	             (apdu.ins == INS_GET_RESPONSE || !only_sends || only_sends(apdu.ins));
	if (!apdu.exact)
		apdu.ne = 0;
	else if (apdu.ne == 0)
		apdu.ne = 256;
	card_run_apdu(card, &apdu, out);
}
