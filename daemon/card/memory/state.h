/* What the reader and a memory card remember between operations. */
#pragma once

#include <stdbool.h>
#include <stdint.h>

#define INS_SELECT_PAGE_SIZE 0x01
#define INS_SELECT_TYPE 0xA4
#define LAST_MEMORY_TYPE 9

struct chip;

/* Zeroed at each power change, and whenever a card type is selected, as that resets the chip. */
struct memory_state {
	uint8_t type;                /* the card type that the reader has selected; 0: unknown */
	bool selected_by_client;     /* A client's pseudo-APDU selected the type. */
	const struct chip *selected; /* NULL: the limits and the header are yet to be read */
	uint8_t max_read;
	uint8_t max_write;
	uint8_t page_code;      /* as last sent; 0: unknown */
	uint32_t open_codes;    /* bit N: the chip has accepted its code number N */
	uint32_t distinct_size; /* of an I2C chip: no two addresses below this share a cell */
	bool header_changed;    /* since the reader made the ATR from it */
};

/* A client has sent the reader a pseudo-APDU. `value` is its only byte of data, or FF. */
static inline void memory_state_note_apdu(struct memory_state *state, uint8_t instruction,
                                          uint8_t value, bool accepted)
{
	if (instruction == INS_SELECT_PAGE_SIZE)
		state->page_code = 0;
	if (instruction != INS_SELECT_TYPE)
		return;
	*state = (struct memory_state){ 0 };
	if (accepted && value >= 1 && value <= LAST_MEMORY_TYPE)
		*state = (struct memory_state){ .type = value, .selected_by_client = true };
}

/* Lasts until the card leaves. */
struct memory_history {
	/* Of an SLE4442 in an ACR30U, which shows the counter only after a presentation. */
	uint8_t tries_spent;
};
