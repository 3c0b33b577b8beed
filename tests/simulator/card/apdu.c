/* Command APDUs (ISO 7816-3 clause 12.1). */
#include "card/apdu.h"

static size_t decode_le(const uint8_t *field, size_t size)
{
	size_t value = bytes_get_be(field, size);

	return value ? value : (size_t)1 << 8 * size;
}

bool apdu_parse(struct apdu *apdu, const uint8_t *bytes, size_t length)
{
	size_t at = APDU_HEADER_SIZE, field;

	*apdu = (struct apdu){ .bytes = bytes, .length = length };
	if (length < APDU_HEADER_SIZE)
		return false;
	apdu->cla = bytes[0];
	apdu->ins = bytes[1];
	apdu->p1 = bytes[2];
	apdu->p2 = bytes[3];
	if (length == at)
		return true;

	apdu->extended = length > at + 1 && bytes[at] == 0;
	at += apdu->extended;
	field = apdu->extended ? 2 : 1;
	if (length > at + field) {
		apdu->nc = bytes_get_be(bytes + at, field);
		apdu->data = bytes + at + field;
		at += field + apdu->nc;
		if (apdu->nc == 0)
			return false;
		if (length == at)
			return true;
	}
	if (length != at + field)
		return false;
	apdu->ne = decode_le(bytes + at, field);
	return true;
}
