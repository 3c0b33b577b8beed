/* BER-TLV (ISO 7816-4, 6.3; EMV Book 3, annex B), and the card numbers in it. No I/O. */
#pragma once

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#define TLV_DEPTH_MAX 12

struct tlv_object {
	uint32_t tag;   /* Its 1 to 4 bytes, as one number. */
	unsigned depth; /* 0 at the top. */
	bool constructed;
	size_t offset; /* Where the value starts in the whole data. */
	size_t size;
};

/* A constructed object is followed by what it holds. */
struct tlv {
	struct tlv_object *objects;
	size_t count;
};

/* Leaves `tlv` empty unless all of the data is objects or padding, at most TLV_DEPTH_MAX deep. */
void tlv_parse(struct tlv *tlv, const uint8_t *data, size_t size);
void tlv_done(struct tlv *tlv);

/*
 * `hex` is the data, two digits a byte. Puts '*' over card numbers but for their last four digits,
 * and over track data, also where they show in data that could not be parsed.
 */
void tlv_mask(const struct tlv *tlv, const uint8_t *data, size_t size, char *hex);
