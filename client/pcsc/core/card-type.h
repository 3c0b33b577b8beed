/* The kinds of memory card that a program can choose with IOCTL_SMARTCARD_SET_CARD_TYPE. */
#pragma once

#include <pthread.h>

#include "lists.h"
#include "readers.h"

struct card_type {
	const char *chip;
	uint8_t number;
	uint8_t code_size;    /* 0 if the chip has no code. */
	uint16_t protectable; /* This many bytes from address 0 have a protection bit. */
	uint8_t safe_page;    /* If the chip is only a guess: the most to write at once. */
	bool is_counter;
	bool changes_code;
};

/* The types that one program has chosen. Its handles share them, perhaps across threads. */
struct card_types {
	pthread_mutex_t mutex;
	LIST_HEAD(, choice) choices;
};

#define CARD_TYPES_INIT                                                                            \
	{                                                                                          \
		PTHREAD_MUTEX_INITIALIZER                                                          \
	}

void card_types_done(struct card_types *chosen);

/* The choice holds for this slot until the reader goes. An empty input withdraws the choice. */
LONG card_types_choose(struct card_types *chosen, const struct reader *reader, const uint8_t *input,
                       size_t size);

/* The type that was chosen, or else that the ATR shows. NULL for a processor card. */
const struct card_type *card_types_find(struct card_types *chosen, const struct reader *reader);
