/* What the reader and a memory card remember between operations. */
#pragma once

#include <stdint.h>

struct chip;

/* Zeroed at each power change, and when a raw pseudo-APDU selects a type or a page size. */
struct memory_state {
	const struct chip *selected; /* NULL: unknown, so select before use */
	uint8_t max_read;
	uint8_t max_write;
	uint8_t page_code;   /* as last sent; 0: unknown */
	uint32_t open_codes; /* bit N: the chip has accepted its code number N */
};

/* Lasts until the card leaves. */
struct memory_history {
	/* Of an SLE4442 in an ACR30U, which shows the counter only after a presentation. */
	uint8_t tries_spent;
};
