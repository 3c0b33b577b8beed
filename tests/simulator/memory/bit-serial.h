/* What the SLE4404 and AT88SC10x share: bits that are written singly and erased by the word. */
#pragma once

#include "chip.h"

#define WORD_LENGTH 2

enum right {
	MAY_READ = 1 << 0,
	MAY_WRITE = 1 << 1,
	MAY_ERASE = 1 << 2,
	MAY_CHANGE = MAY_WRITE | MAY_ERASE,
	MAY_ALL = MAY_READ | MAY_CHANGE,
};

/* The present rights over one byte; no zone starts inside a byte. */
typedef unsigned (*rights_function)(const struct memory_card *card, size_t address);

/* The result of presenting a code. `paid` says that a bit of the try counter was cleared. */
struct presentation {
	size_t address, length; /* of the bytes compared */
	bool matched;
	bool paid;
	unsigned paid_bit; /* counted from the end of the code */
};

void serial_read(const struct memory_card *card, rights_function rights,
                 const struct command *command, struct memory_reply *reply);
void serial_write_byte(struct memory_card *card, rights_function rights, size_t address,
                       uint8_t value);
void serial_erase_word(struct memory_card *card, rights_function rights, size_t address);
/* Returns false if the reader finds no try left. */
bool serial_present(struct memory_card *card, rights_function rights, const struct command *command,
                    struct presentation *presentation);
/* Judges the access code: 2 bytes, followed by 4 tries. It unlocks the chip until a reset. */
void serial_verify_access_code(struct memory_card *card, const struct presentation *presentation);
