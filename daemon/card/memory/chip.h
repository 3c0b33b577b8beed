/* What is known of each memory chip: its size, its map, its codes and its fuses. */
#pragma once

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#define CHIPS_MAX 48
#define CHIP_ZONES_MAX 48
#define CHIP_CODES_MAX 17
#define CHIP_FUSES_MAX 3
#define CHIP_PROTECTABLE_MAX 1024
/* The size of the largest chip that has a code, and so may hide bytes. */
#define CHIP_SECURED_SIZE_MAX 2048

/* The values are those of ChipZone.Kind in slotd.proto. */
enum zone_kind {
	ZONE_DATA = 1,
	ZONE_HEADER,
	ZONE_VALUE,
	ZONE_TRIES,
	ZONE_CODE,
	ZONE_CONTROL,
};

struct chip_zone {
	const char *name;
	enum zone_kind kind;
	uint32_t offset;
	uint32_t size;
	/*
	 * In a keyed zone, the first two bits say who may write and read it. The next zone in the
	 * table is its erase key. If the zone after that is a ZONE_TRIES, it counts the erasures.
	 */
	bool keyed;
	const char *danger; /* what a change would cost; NULL for the usual text of its kind */
};

struct chip_code {
	const char *name;
	uint8_t size;
	uint8_t max_tries;
	uint8_t selector;     /* names the code in the family's command */
	uint16_t address;     /* 0 if it lies outside the chip's addresses */
	uint16_t counter;     /* the address of its try counter, likewise */
	uint8_t counter_mask; /* the bits that count */
};

struct chip_fuse {
	const char *name;
	uint16_t bit;
	const char *effect;
};

enum chip_feature {
	CHIP_BACKUP = 1 << 0,
	CHIP_CERTIFICATE = 1 << 1,
	CHIP_CHAINING = 1 << 2,
	CHIP_FUSES_NEED_RST = 1 << 3,
};

struct chip {
	const char *name;
	const struct chip_family *family;
	uint32_t size; /* without a configuration memory, whose addresses follow */
	uint16_t page_size;
	uint16_t protectable;
	unsigned features;
	/* Each list ends with an entry that has no name. */
	const struct chip_zone *zones;
	const struct chip_code *codes;
	const struct chip_fuse *fuses;
};

extern const struct chip chips[];
extern const size_t chip_count;

/* Names match in any letter case. These return NULL if nothing does. */
const struct chip *chip_find(const char *name);
/* An empty name means the first code. */
const struct chip_code *chip_find_code(const struct chip *chip, const char *name);
const struct chip_fuse *chip_find_fuse(const struct chip *chip, const char *name);

/* NULL past the last address. */
const struct chip_zone *chip_zone_at(const struct chip *chip, uint32_t address);

/* Where the memory that holds `address` ends: the main one, or the configuration. */
uint32_t chip_memory_end(const struct chip *chip, uint32_t address);

uint8_t chip_card_type(const struct chip *chip);

/* The aligned block that one tear may spoil. The layout of records depends on it. */
uint32_t chip_tear_size(const struct chip *chip);

/* The byte that replaces a code in a dump. The chip shows the same while it hides a code. */
uint8_t chip_placeholder(const struct chip *chip);

/* What a change to the zone would cost. */
const char *chip_zone_danger(const struct chip_zone *zone);
