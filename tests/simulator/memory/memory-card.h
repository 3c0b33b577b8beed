/* A simulated memory card, together with the reader firmware that drives it. */
#pragma once

#include <jansson.h>
#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

/* The longest reply: 256 bytes, their protection bits and a status word. */
#define MEMORY_REPLY_MAX (256 + 32 + 2)

struct memory_card;

/* Functions that take one of these return NULL or false after putting the cause and remedy here. */
struct memory_error {
	char text[384];
};

enum memory_outcome {
	MEMORY_ANSWERED,
	/* No answer. A CCID reader fails the command with ICC_MUTE. */
	MEMORY_MUTE,
	/* An armed tear struck: the card is unpowered and the reader must report it removed. */
	MEMORY_TORN,
};

struct memory_reply {
	uint8_t bytes[MEMORY_REPLY_MAX];
	size_t length;
	uint16_t status;
};

/* Totals since the card was made. */
struct memory_counters {
	uint64_t commands;
	uint64_t steps;        /* the points at which a tear can strike */
	uint64_t write_cycles; /* programmed pages, bytes, bits or words, as the chip works */
	uint64_t busy_us;      /* modelled time on the card's contacts; nothing really waits */
};

/* Lower-case part names; NULL past the last. */
const char *memory_card_part_name(size_t index);
bool memory_card_is_part(const char *name);

/*
 * Makes a blank, unpowered card. `options` is NULL or a NULL-terminated list of "key=value", such
 * as "code=123456" or "value=500"; docs/simulated-memory-cards.md lists them.
 */
struct memory_card *memory_card_new(const char *part, const char *const *options,
                                    struct memory_error *error);
void memory_card_free(struct memory_card *card);
const char *memory_card_part(const struct memory_card *card);

/*
 * Resets the chip, which forgets any code. Returns true with the four bytes of its reset answer,
 * or false with "I2C." for a chip that has none. A CCID reader's ATR is 3B 04 and these bytes.
 */
bool memory_card_power_on(struct memory_card *card, uint8_t header[4]);
/* Also forgets the type selected by FF A4. */
void memory_card_power_off(struct memory_card *card);
/* The card left the reader, or the reader lost power: the page size is forgotten as well. */
void memory_card_remove(struct memory_card *card);

/*
 * Runs one APDU as an ACS CCID reader does; FF 09 is left to the caller. Bit n of `reader_types`
 * says that the reader knows card type n. reply->bytes ends with the status word.
 */
enum memory_outcome memory_card_apdu(struct memory_card *card, uint16_t reader_types,
                                     const uint8_t *apdu, size_t length,
                                     struct memory_reply *reply);
/* The type selected by FF A4, or 0. */
uint8_t memory_card_selected_type(const struct memory_card *card);

/*
 * Runs one ACR30U memory command (INS 90 to 94, or 96). The ACR30U selects a type with or without
 * a card, so the reader keeps the value of its INS 02 and passes it as `type`. reply->bytes holds
 * the data alone. The outcome is never MEMORY_MUTE, and a tear has the status 60 04.
 */
enum memory_outcome memory_card_acr30_command(struct memory_card *card, uint8_t type, uint8_t ins,
                                              const uint8_t *data, size_t length,
                                              struct memory_reply *reply);

/*
 * Pulls the card at the Nth step from now: N - 1 steps complete and the Nth does not. A step is
 * one erase, write or counter bit, or the answer to a command that had any of those. 0 disarms.
 */
void memory_card_arm_tear(struct memory_card *card, unsigned step);

/* The raw cells, past every access rule. A range outside the card fails. */
size_t memory_card_size(const struct memory_card *card);
bool memory_card_peek(const struct memory_card *card, size_t offset, uint8_t *data, size_t length);
bool memory_card_poke(struct memory_card *card, size_t offset, const uint8_t *data, size_t length);
/* Applies one "key=value" option to an existing card. A failure changes nothing. */
bool memory_card_set(struct memory_card *card, const char *option, struct memory_error *error);

struct memory_counters memory_card_counters(const struct memory_card *card);
/* A new object with the counters, the selected type, and the codes, tries, fuses and value. */
json_t *memory_card_describe(const struct memory_card *card);

/* The only functions that do I/O. Loading takes a saved card of the same part or a raw image. */
bool memory_card_load(struct memory_card *card, const char *path, struct memory_error *error);
bool memory_card_save(const struct memory_card *card, const char *path, struct memory_error *error);
