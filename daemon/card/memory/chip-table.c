/* The table of chips. docs/memory-cards.md says which of these figures are unconfirmed. */
#include "base/list.h"
#include "card/memory/family.h"

static const struct chip_code no_codes[] = { { 0 } };
static const struct chip_fuse no_fuses[] = { { 0 } };

/* clang-format off */

/* ---- Types 03 and 04. The configuration memory follows the user zones. ---- */

#define PASSWORD_ZONES(set, base)                                                                  \
	{ "write" #set "-tries", ZONE_TRIES, (base) + 8 * (set),     1 },                          \
	{ "write" #set,          ZONE_CODE,  (base) + 8 * (set) + 1, 3 },                          \
	{ "read" #set "-tries",  ZONE_TRIES, (base) + 8 * (set) + 4, 1 },                          \
	{ "read" #set,           ZONE_CODE,  (base) + 8 * (set) + 5, 3 }

/* `read` is the selector's bit for a read password (ACR38x manual, 9.3.3.4 and 9.3.4.4). */
#define PASSWORDS(set, base, read, tries)                                                          \
	{ "write" #set, 3, tries, set, (base) + 8 * (set) + 1, (base) + 8 * (set), 0xFF },         \
	{ "read" #set, 3, tries, (read) | (set), (base) + 8 * (set) + 5,                           \
	  (base) + 8 * (set) + 4, 0xFF }

static const struct chip_zone at88sc153_zones[] = {
	{ "user0",          ZONE_DATA,    0x00, 64 },
	{ "user1",          ZONE_DATA,    0x40, 64 },
	{ "user2",          ZONE_DATA,    0x80, 64 },
	{ "header",         ZONE_HEADER,  0xC0, 12 },
	{ "access",         ZONE_CONTROL, 0xCC, 3 },
	{ "test",           ZONE_DATA,    0xCF, 1 },
	{ "identification", ZONE_CONTROL, 0xD0, 16 },
	{ "seed-tries",     ZONE_TRIES,   0xE0, 1 },
	{ "cryptogram",     ZONE_CONTROL, 0xE1, 7 },
	{ "seed",           ZONE_CODE,    0xE8, 8 },
	PASSWORD_ZONES(0, 0xF0), PASSWORD_ZONES(1, 0xF0),
	{ 0 },
};

static const struct chip_code at88sc153_codes[] = {
	PASSWORDS(1, 0xF0, 0x02, 4), PASSWORDS(0, 0xF0, 0x02, 4),
	{ "seed", 8, 4, SEED_SELECTOR, 0xE8, 0xE0, 0xFF },
	{ 0 },
};

static const struct chip_zone at88sc1608_zones[] = {
	{ "user0",          ZONE_DATA,    0x000, 256 },
	{ "user1",          ZONE_DATA,    0x100, 256 },
	{ "user2",          ZONE_DATA,    0x200, 256 },
	{ "user3",          ZONE_DATA,    0x300, 256 },
	{ "user4",          ZONE_DATA,    0x400, 256 },
	{ "user5",          ZONE_DATA,    0x500, 256 },
	{ "user6",          ZONE_DATA,    0x600, 256 },
	{ "user7",          ZONE_DATA,    0x700, 256 },
	{ "header",         ZONE_HEADER,  0x800, 16 },
	{ "access",         ZONE_CONTROL, 0x810, 16 },
	{ "seed-tries",     ZONE_TRIES,   0x820, 1 },
	{ "identification", ZONE_CONTROL, 0x821, 7 },
	{ "cryptogram",     ZONE_CONTROL, 0x828, 8 },
	{ "seed",           ZONE_CODE,    0x830, 8 },
	{ "test",           ZONE_DATA,    0x838, 8 },
	PASSWORD_ZONES(0, 0x840), PASSWORD_ZONES(1, 0x840), PASSWORD_ZONES(2, 0x840),
	PASSWORD_ZONES(3, 0x840), PASSWORD_ZONES(4, 0x840), PASSWORD_ZONES(5, 0x840),
	PASSWORD_ZONES(6, 0x840), PASSWORD_ZONES(7, 0x840),
	{ 0 },
};

static const struct chip_code at88sc1608_codes[] = {
	PASSWORDS(7, 0x840, 0x08, 8), PASSWORDS(0, 0x840, 0x08, 8), PASSWORDS(1, 0x840, 0x08, 8),
	PASSWORDS(2, 0x840, 0x08, 8), PASSWORDS(3, 0x840, 0x08, 8), PASSWORDS(4, 0x840, 0x08, 8),
	PASSWORDS(5, 0x840, 0x08, 8), PASSWORDS(6, 0x840, 0x08, 8),
	{ "seed", 8, 8, SEED_SELECTOR, 0x830, 0x820, 0xFF },
	{ 0 },
};

/* The fuses must be blown in this order. */
static const struct chip_fuse secure_memory_fuses[] = {
	{ "fab", 0, "the header can never be changed again" },
	{ "cma", 1, "the card maker's code can never be changed again" },
	{ "per", 2, "the configuration is frozen, and the secure code loses its special rights" },
	{ 0 },
};

/* ---- Types 05 and 06 ---- */

static const struct chip_zone sle4418_zones[] = {
	{ "header", ZONE_HEADER, 0x000, 4 },
	{ "user",   ZONE_DATA,   0x004, 1020 },
	{ 0 },
};

static const struct chip_zone sle4428_zones[] = {
	{ "header",    ZONE_HEADER, 0x000, 4 },
	{ "user",      ZONE_DATA,   0x004, 1017 },
	{ "psc-tries", ZONE_TRIES,  0x3FD, 1 },
	{ "psc",       ZONE_CODE,   0x3FE, 2 },
	{ 0 },
};

static const struct chip_code sle4428_codes[] = { { "psc", 2, 8, 0, 0x3FE, 0x3FD, 0xFF }, { 0 } };

static const struct chip_zone sle4432_zones[] = {
	{ "header", ZONE_HEADER, 0x00, 4 },
	{ "user",   ZONE_DATA,   0x04, 252 },
	{ 0 },
};

static const struct chip_code sle4442_codes[] = { { "psc", 3, 3, 0, 0, 0, 0x07 }, { 0 } };

/* ---- Type 07 ---- */

#define COUNTER_ZONES                                                                              \
	{ "header",  ZONE_HEADER, 0x00,           8 },                                             \
	{ "counter", ZONE_VALUE,  COUNTER_OFFSET, COUNTER_STAGES },                                \
	{ "user",    ZONE_DATA,   0x0D,           3 }

static const struct chip_zone sle4406_zones[] = { COUNTER_ZONES, { 0 } };

static const struct chip_zone sle4436_zones[] = {
	COUNTER_ZONES,
	{ "extension", ZONE_CONTROL, 0x10, 48,
	  .danger = "it holds keys and backup bits, at addresses that are not published" },
	{ 0 },
};

static const struct chip_code counter_codes[] = { { "transport", 3, 5, 0, 0x0A, 0x09, 0xFF }, { 0 } };

/* ---- Type 08. A selector is the length of the try counter in bits, as the reader wants it. ---- */

static const struct chip_zone sle4404_zones[] = {
	{ "header",        ZONE_HEADER, 0x00, 8 },
	{ "user-code",     ZONE_CODE,   0x08, 2 },
	{ "user-tries",    ZONE_TRIES,  0x0A, 2 },
	{ "scratch-pad",   ZONE_DATA,   0x0C, 2 },
	{ "user",          ZONE_DATA,   0x0E, 26, .keyed = true },
	{ "memory-code",   ZONE_CODE,   0x28, 4 },
	{ "erase-counter", ZONE_TRIES,  0x2C, 8 },
	{ 0 },
};

static const struct chip_code sle4404_codes[] = { { "user", 2, 4, 4, 0x08, 0x0A, 0x0F }, { 0 } };

/* ---- Type 09. The reader counts 8 tries, but current chips honour only the first 4. ---- */

#define AT88SC10X_ZONES                                                                            \
	{ "header",         ZONE_HEADER, 0x00, 2 },                                                \
	{ "issuer",         ZONE_HEADER, 0x02, 8 },                                                \
	{ "security-code",  ZONE_CODE,   0x0A, 2 },                                                \
	{ "security-tries", ZONE_TRIES,  0x0C, 2 },                                                \
	{ "code-protected", ZONE_DATA,   0x0E, 8 }

static const char block_danger[] = "that overwrites nearly the whole card, codes included";

static const struct chip_zone at88sc101_zones[] = {
	AT88SC10X_ZONES,
	{ "application1",  ZONE_DATA,    0x16, 128, .keyed = true },
	{ "key1",          ZONE_CODE,    0x96, 4 },
	{ "erase-counter", ZONE_TRIES,   0x9A, 16 },
	{ "test",          ZONE_DATA,    0xAA, 2 },
	{ "manufacturer",  ZONE_HEADER,  0xAC, 2 },
	{ "block",         ZONE_CONTROL, 0xAE, 2, .danger = block_danger },
	{ "fuses",         ZONE_CONTROL, 0xB0, 14 },
	{ 0 },
};

static const struct chip_zone at88sc102_zones[] = {
	AT88SC10X_ZONES,
	{ "application1",  ZONE_DATA,    0x16, 64, .keyed = true },
	{ "key1",          ZONE_CODE,    0x56, 6 },
	{ "application2",  ZONE_DATA,    0x5C, 64, .keyed = true },
	{ "key2",          ZONE_CODE,    0x9C, 4 },
	{ "erase-counter", ZONE_TRIES,   0xA0, 16 },
	{ "test",          ZONE_DATA,    0xB0, 2 },
	{ "manufacturer",  ZONE_HEADER,  0xB2, 2 },
	{ "block",         ZONE_CONTROL, 0xB4, 2, .danger = block_danger },
	{ "fuses",         ZONE_CONTROL, 0xB6, 14 },
	{ 0 },
};

static const struct chip_zone at88sc1003_zones[] = {
	AT88SC10X_ZONES,
	{ "application1",  ZONE_DATA,    0x16, 32, .keyed = true },
	{ "key1",          ZONE_CODE,    0x36, 6 },
	{ "application2",  ZONE_DATA,    0x3C, 32, .keyed = true },
	{ "key2",          ZONE_CODE,    0x5C, 4 },
	{ "erase-counter", ZONE_TRIES,   0x60, 16 },
	{ "test",          ZONE_DATA,    0x70, 2 },
	{ "manufacturer",  ZONE_HEADER,  0x72, 8 },
	{ "fuses",         ZONE_CONTROL, 0x7A, 6 },
	{ "application3",  ZONE_DATA,    0x80, 64, .keyed = true },
	{ "key3",          ZONE_CODE,    0xC0, 6 },
	{ 0 },
};

static const struct chip_code at88sc10x_codes[] = { { "security", 2, 4, 8, 0x0A, 0x0C, 0x0F }, { 0 } };

/* The bit addresses are those of the ACR38x manual, 9.3.9.8. */
#define AT88SC10X_FUSES(manufacturer, counter, issuer)                                             \
	(const struct chip_fuse[]) {                                                               \
		{ "manufacturer", manufacturer, "the manufacturer zone is frozen" },               \
		{ "counter", counter, "erasures are never counted or limited again" },             \
		{ "issuer", issuer, "the issuer zone, the erase keys and the counter fuse are "    \
		                    "frozen, and the codes become unreadable" },                   \
		{ 0 },                                                                             \
	}

/* ---- The chips ---- */

#define I2C(name, family, size, page)                                                              \
	{ name, &(family), size, page, 0, 0,                                                       \
	  (const struct chip_zone[]) { { "user", ZONE_DATA, 0, size }, { 0 } }, no_codes, no_fuses }

/* Types 05 to 09 have no pages. Their page size only keeps a command below 0.2 s. */
const struct chip chips[] = {
	I2C("at24c01",   family_small_i2c, 128,    4),
	I2C("at24c01a",  family_small_i2c, 128,    8),
	I2C("at24c02",   family_small_i2c, 256,    8),
	I2C("at24c04",   family_small_i2c, 512,    16),
	I2C("at24c08",   family_small_i2c, 1024,   16),
	I2C("at24c16",   family_small_i2c, 2048,   16),
	I2C("st14c02c",  family_small_i2c, 256,    4), /* 8, unless its MODE pin is high */
	I2C("st14c04c",  family_small_i2c, 512,    4),
	I2C("gfm1k",     family_small_i2c, 128,    4),
	I2C("gfm2k",     family_small_i2c, 256,    4),
	I2C("gfm4k",     family_small_i2c, 512,    4),
	I2C("gfm8k",     family_small_i2c, 1024,   4),
	I2C("at24c32",   family_large_i2c, 4096,   32),
	I2C("at24c64",   family_large_i2c, 8192,   32),
	I2C("at24c128",  family_large_i2c, 16384,  64),
	I2C("at24c256",  family_large_i2c, 32768,  64),
	I2C("at24c512",  family_large_i2c, 65536,  128),
	I2C("at24c1024", family_large_i2c, 131072, 128), /* half its page: the readers' largest */

	{ "at88sc153",  &family_at88sc153,  192,  8,  0, 0, at88sc153_zones, at88sc153_codes,
	  secure_memory_fuses },
	{ "at88sc1608", &family_at88sc1608, 2048, 16, 0, 0, at88sc1608_zones, at88sc1608_codes,
	  secure_memory_fuses },

	{ "sle4418", &family_sle4428, 1024, 16, 1024, 0, sle4418_zones, no_codes,      no_fuses },
	{ "sle5518", &family_sle4428, 1024, 16, 1024, 0, sle4418_zones, no_codes,      no_fuses },
	{ "sle4428", &family_sle4428, 1024, 16, 1024, 0, sle4428_zones, sle4428_codes, no_fuses },
	{ "sle5528", &family_sle4428, 1024, 16, 1024, 0, sle4428_zones, sle4428_codes, no_fuses },
	{ "sle4432", &family_sle4442, 256,  16, 32,   0, sle4432_zones, no_codes,      no_fuses },
	{ "sle5532", &family_sle4442, 256,  16, 32,   0, sle4432_zones, no_codes,      no_fuses },
	{ "sle4442", &family_sle4442, 256,  16, 32,   0, sle4432_zones, sle4442_codes, no_fuses },
	{ "sle5542", &family_sle4442, 256,  16, 32,   0, sle4432_zones, sle4442_codes, no_fuses },

	{ "sle4406", &family_counter, 16, 1, 0, 0, sle4406_zones, counter_codes, no_fuses },
	{ "gpm103",  &family_counter, 16, 1, 0, 0, sle4406_zones, counter_codes, no_fuses },
	{ "sle4436", &family_counter, 64, 1, 0, CHIP_BACKUP | CHIP_CERTIFICATE,
	  sle4436_zones, counter_codes, no_fuses },
	{ "sle5536", &family_counter, 64, 1, 0, CHIP_BACKUP | CHIP_CERTIFICATE | CHIP_CHAINING,
	  sle4436_zones, counter_codes, no_fuses },
	{ "sle6636", &family_counter, 64, 1, 0, CHIP_BACKUP | CHIP_CERTIFICATE | CHIP_CHAINING,
	  sle4436_zones, counter_codes, no_fuses },

	{ "sle4404", &family_sle4404, 52, 4, 0, 0, sle4404_zones, sle4404_codes, no_fuses },

	{ "at88sc101",  &family_at88sc10x, 190, 8, 0, CHIP_FUSES_NEED_RST,
	  at88sc101_zones, at88sc10x_codes, AT88SC10X_FUSES(0x580, 0x5C9, 0x5E0) },
	{ "at88sc102",  &family_at88sc10x, 196, 8, 0, CHIP_FUSES_NEED_RST,
	  at88sc102_zones, at88sc10x_codes, AT88SC10X_FUSES(0x5B0, 0x5F9, 0x610) },
	{ "at88sc1003", &family_at88sc10x, 198, 8, 0, 0,
	  at88sc1003_zones, at88sc10x_codes, AT88SC10X_FUSES(0x3F8, 0x3FC, 0x3E0) },
};

/* clang-format on */

const size_t chip_count = ARRAY_SIZE(chips);
_Static_assert(ARRAY_SIZE(chips) <= CHIPS_MAX, "raise CHIPS_MAX");
