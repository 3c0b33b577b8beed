/* The data objects of EMV. */
#pragma once

#include <stdint.h>

/* Track 1 is the longest (ISO 7813). */
#define EMV_TRACK_SIZE_MAX 79

enum emv_format {
	EMV_BINARY,
	EMV_TEXT,
	EMV_PAN,
	EMV_SECRET, /* Track data, or something else from which an account's number follows. */
};

struct emv_tag {
	uint32_t tag;
	const char *name;
	enum emv_format format;
};

/* Never NULL: an unknown tag is binary, and has no name. */
const struct emv_tag *emv_tag_find(uint32_t tag);
