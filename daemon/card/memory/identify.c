/* The headers that are known, and what each of them leaves open. */
#include "card/memory/identify.h"

#include "base/list.h"

#include <string.h>

/* The four bytes that come from the card. */
#define ATR_HEADER_OFFSET 2
#define TYPE(type) (1U << (type))
#define I2C_TYPES (TYPE(1) | TYPE(2))

struct signature {
	const char *bytes;
	unsigned types;
	const char *kind;
	const char *caveat;
};

static const char unconfirmed[] = "That header is unconfirmed, and an issuer can rewrite it.";

/* The first two bytes of an SLE header give the protocol and the size (ISO 7816-10). */
static const struct signature signatures[] = {
	{ "I2C.", I2C_TYPES, "an I2C EEPROM",
	  "Nothing tells its size or page. Ask the supplier, and do not guess: even reading a chip "
	  "of up to 2 KB as a larger one can overwrite a byte." },
	{ "\x2C\xAA\x55\xA1", TYPE(3), "an AT88SC153", unconfirmed },
	{ "\x2C\xAA\x55\xA0", TYPE(4), "an AT88SC1608", unconfirmed },
	{ "\x92\x23", TYPE(5), "a 1 KB chip of the SLE4418/4428 family",
	  "The ATR does not tell whether it has a code, nor a 44xx from a 55xx." },
	{ "\xA2\x13", TYPE(6), "a 256-byte chip of the SLE4432/4442 family",
	  "The ATR does not tell whether it has a code, nor a 44xx from a 55xx." },
};

static const struct signature processor = {
	.kind = "a processor card",
	.caveat = "It takes APDUs, and no memory commands.",
};

/* An ATR of two bytes. A real SLE4428 was seen with one. */
static const struct signature bare = {
	.kind = "a processor card, or a memory card whose header the reader left out",
	.caveat = "If you know the chip, name it and have the ATR ignored.",
};

static const struct signature unknown = {
	.types = TYPE(7) | TYPE(8) | TYPE(9),
	.kind = "a memory card with an issuer's own header",
	.caveat = "The chips listed have no fixed header, but any other whose header was "
		  "overwritten looks the same. Ask the issuer.",
};

static const struct signature *signature_of(const struct atr *atr)
{
	if (!atr_is_memory_card(atr))
		return atr->size == 2 ? &bare : &processor;
	for (size_t i = 0; i < ARRAY_SIZE(signatures); i++)
		if (memcmp(atr->bytes + ATR_HEADER_OFFSET, signatures[i].bytes,
		           strlen(signatures[i].bytes)) == 0)
			return &signatures[i];
	return &unknown;
}

bool memory_header_is_blank(const uint8_t header[4])
{
	return memcmp(header, "\0\0\0\0", 4) == 0 || memcmp(header, "\xFF\xFF\xFF\xFF", 4) == 0;
}

bool atr_shows_header(const struct atr *atr)
{
	return atr_is_memory_card(atr) && !memory_header_is_blank(atr->bytes + ATR_HEADER_OFFSET);
}

bool atr_suggests_chip(const struct atr *atr, const struct chip *chip)
{
	return signature_of(atr)->types & TYPE(chip_card_type(chip));
}

bool atr_contradicts_chip(const struct atr *atr, const struct chip *chip)
{
	if (signature_of(atr) != &unknown)
		return !atr_suggests_chip(atr, chip);
	/* An I2C chip does not answer a reset at all. */
	return (TYPE(chip_card_type(chip)) & I2C_TYPES) && atr_shows_header(atr);
}

const char *atr_card_kind(const struct atr *atr)
{
	return signature_of(atr)->kind;
}

const char *atr_caveat(const struct atr *atr)
{
	return signature_of(atr)->caveat;
}
