/* What the reader and a memory card remember between operations. */
#pragma once

#include <stdbool.h>
#include <stdint.h>

#define INS_SELECT_PAGE_SIZE 0x01
#define INS_SELECT_TYPE 0xA4

struct chip;

/* Zeroed at each power change, and when a raw pseudo-APDU selects a type or a page size. */
struct memory_state {
	const struct chip *selected; /* NULL: unknown, so select before use */
	uint8_t max_read;
	uint8_t max_write;
	uint8_t page_code;   /* as last sent; 0: unknown */
	uint32_t open_codes; /* bit N: the chip has accepted its code number N */
};

/* A client has sent the reader a pseudo-APDU. `value` is its only byte of data, or FF. */
static inline void memory_state_note_apdu(struct memory_state *state, uint8_t instruction,
                                          uint8_t value, bool accepted)
{
	if (instruction == INS_SELECT_TYPE || instruction == INS_SELECT_PAGE_SIZE)
		*state = (struct memory_state){ 0 };
}

/* Lasts until the card leaves. */
struct memory_history {
	/* Of an SLE4442 in an ACR30U, which shows the counter only after a presentation. */
	uint8_t tries_spent;
};
