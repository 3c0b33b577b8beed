/* One row of a dump: an address, groups of hex digits, and perhaps the same bytes as text. */
#pragma once

#include "memory/hex-layout.h"

#define ROW_BYTES_MAX 256

/* What sets a line's first group of digits apart from the others, from weak to strong. */
enum row_mark {
	MARK_NONE,
	MARK_GAP,   /* "10  0C 0D" */
	MARK_WIDTH, /* "1000 0C 0D" */
	MARK_ZEROS, /* "0010 0C 0D" */
	MARK_SIGN,  /* "10: 0C 0D", "[10] 0C 0D", "10 | 0C 0D" */
};

struct row {
	const char *address;
	size_t address_digits;    /* 0: the line is no row. */
	const char *last_address; /* The end of a range, as in "00-0F", or NULL. */
	enum row_mark mark;
	size_t gap; /* The blanks before the data. */
	const char *data;
	size_t group_digits; /* Of the first group; 0 if the row has no data. */
	bool has_second_group;
};

struct row_bytes {
	uint8_t bytes[ROW_BYTES_MAX];
	bool missing[ROW_BYTES_MAX];
	size_t count;
	size_t text_length; /* The length of the text column if bars enclose it, or 0. */
};

struct row row_split(const char *line);

/* Returns what is wrong with the row's data, or NULL. */
const char *row_read(const struct row *row, struct row_bytes *ret);
