/* What the SLE44x2 and SLE44x8 share: bytes with protection bits, behind an optional code. */
#pragma once

#include "chip.h"

enum {
	HAS_CODE = 1 << 0
};

/* The protection bits follow the main memory. The code follows its error counter. */
struct protected_layout {
	size_t protectable;
	struct retry_counter counter;
	uint8_t header[8];
};

extern const struct chip_option protected_open_options[], protected_coded_options[];

void protected_format(struct memory_card *card);
bool protected_retry_counter(const struct memory_card *card, struct retry_counter *counter);

/* Appends the protection bits of `count` bytes, the first in the lowest bit. */
void protected_append_bits(const struct memory_card *card, size_t address, size_t count,
                           struct memory_reply *reply);
void protected_update(struct memory_card *card, size_t offset, uint8_t value);

uint16_t protected_read(struct memory_card *card, const struct command *command,
                        struct memory_reply *reply);
uint16_t protected_write(struct memory_card *card, const struct command *command,
                         struct memory_reply *reply);
uint16_t protected_lock(struct memory_card *card, const struct command *command,
                        struct memory_reply *reply);
uint16_t protected_read_counter(struct memory_card *card, const struct command *command,
                                struct memory_reply *reply);
uint16_t protected_present_code(struct memory_card *card, const struct command *command,
                                struct memory_reply *reply);
