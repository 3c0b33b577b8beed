/* What the memory, record and counter commands share: chip, codes, consent and result. */
#pragma once

#include "output.h"
#include "secret.h"

/* clang-format off */
#define CHIP_OPTIONS                                                                               \
	{ "chip", "NAME", "The part number; 'slotctl memory chips' lists them" },                  \
	{ "ignore-atr", NULL, "Trust --chip even where the card's ATR contradicts it" }
#define CODE_OPTIONS                                                                               \
	{ "code", "[NAME=]HEX|-", "Present this code first; - asks for it or reads a line" },      \
	{ "last-try", NULL, "Allow spending a code's last try" },                                  \
	{ "irreversible", NULL, "Allow a step that cannot be undone" }
#define PLACE_OPTIONS                                                                              \
	{ "offset", "N", "The first address, such as 32 or 0x20" },                                \
	{ "zone", "NAME", "Work in this zone, and count --offset from its start" }
/* clang-format on */

struct bytes {
	uint8_t *data;
	size_t size;
};

struct memory_call {
	struct cli *cli;
	const struct slotd_chip *chip;
	const struct slotd_chip_zone *zone; /* NULL without --zone. */
	uint32_t offset;
	uint32_t length; /* From --length, else the rest of --zone, else 0. */
	unsigned flags;
	struct slotd_memory card;
	struct secret extra; /* A key or a new code. */
	const struct slotd_memory_result *result;

	const struct slotd_chips *chips;
	struct secret secrets[SLOTD_MEMORY_CODES_MAX];
	struct slotd_memory_code codes[SLOTD_MEMORY_CODES_MAX];
};

/* On failure, these functions tell the user why, and return an exit status, false or NULL. */

/* Reads the shared options, but not yet the codes, and runs the action. */
int memory_run(struct cli *cli, int (*action)(struct memory_call *call));

const struct slotd_chip *memory_find_chip(const struct cli *cli, const struct slotd_chips *chips,
                                          const char *name);

/* Leaves the bytes alone if the option was not given. Release them with free_secret(). */
bool memory_option_hex(const struct cli *cli, const char *name, struct bytes *bytes);

/* Reads each --code. This may prompt, so check the rest of the command line first. */
bool memory_read_codes(struct memory_call *call);

/* Awaits the request and sets call->result. A request that fails may have a result too. */
bool memory_await(struct memory_call *call, struct slotd_request *request);

/* The chip, and the tries and fuses that the result tells of. */
json_t *memory_json(const struct memory_call *call);

/* Awaits a change to a range. `verb` is for the sentence "5 bytes written". */
int memory_change(struct memory_call *call, struct slotd_request *request, const char *verb);

/* The runs of addresses from `start` to `end` that pass the test, as [{offset, size}]. */
json_t *memory_json_ranges(const struct slotd_memory_result *result, uint32_t start, uint32_t end,
                           bool (*test)(const struct slotd_memory_result *result,
                                        uint32_t address));
/* Formats such runs as "0x0-0x3, 0x10" or "none", in a malloc'd string. Takes `ranges` over. */
char *memory_format_ranges(json_t *ranges);
