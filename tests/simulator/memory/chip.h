/* What the chip models share: the card's state, the tables that describe a family, and helpers. */
#pragma once

#include "memory-card.h"

#define COUNT_OF(array) (sizeof(array) / sizeof((array)[0]))

/* No error status has been seen from a real reader, so these are the ones of ISO 7816-4. */
enum {
	STATUS_MUTE = 0,
	STATUS_OK = 0x9000,
	STATUS_CERTIFICATE_READY = 0x6102,
	STATUS_NO_RETRIES = 0x6300,
	STATUS_WRONG_LENGTH = 0x6700,
	STATUS_WRONG_STATE = 0x6985,
	STATUS_WRONG_DATA = 0x6A80,
	STATUS_UNSUPPORTED = 0x6A81,
	STATUS_WRONG_PARAMETERS = 0x6B00,
	STATUS_UNKNOWN_INSTRUCTION = 0x6D00,
};

/* ACR38x manual, appendix A. */
enum card_type {
	TYPE_NONE,
	TYPE_I2C_SHORT,
	TYPE_I2C_LONG,
	TYPE_AT88SC153,
	TYPE_AT88SC1608,
	TYPE_SLE4428,
	TYPE_SLE4442,
	TYPE_SLE4406,
	TYPE_SLE4404,
	TYPE_AT88SC10X,
};

#define DEFAULT_READER_PAGE 8
#define PAGE_MAX 256
/* Nine clocks at 400 kHz, and eight at 40 kHz. */
#define TWO_WIRE_BYTE_US 23
#define SYNCHRONOUS_BYTE_US 200

struct command {
	uint8_t ins, p1, p2, length;
	const uint8_t *data;
};

enum instruction_flags {
	SENDS = 1 << 0,   /* MEM_L bytes follow the header */
	FETCHES = 1 << 1, /* MEM_L bytes come back */
	ZERO_P1 = 1 << 2,
	ZERO_P2 = 1 << 3,
	ZERO_P1_P2 = ZERO_P1 | ZERO_P2,
};

/* Like the lists of parts, fields and options, a list of these ends with a zeroed entry. */
struct instruction {
	uint8_t first_ins, last_ins;
	uint8_t flags;
	uint8_t min_length, max_length;
	/* Returns the status word. */
	uint16_t (*run)(struct memory_card *card, const struct command *command,
	                struct memory_reply *reply);
};

/* A named run of cells, which an option can set. */
struct field {
	const char *name;
	size_t offset, length;
	/* The field lies beyond the main memory and is saved under its own name. */
	bool is_area;
};

struct chip_option {
	const char *name;
	bool (*set)(struct memory_card *card, const char *value, struct memory_error *error);
};

struct retry_counter {
	size_t offset;
	uint8_t mask; /* the bits that the chip counts */
	uint8_t (*spend)(uint8_t counter);
};

struct part {
	const char *name;
	size_t size;
	const struct field *fields;
	const struct chip_option *options;
	unsigned features;  /* the family's own flags */
	unsigned page;      /* for chips that write by pages */
	unsigned cycle_us;  /* one erase or write */
	const void *layout; /* the family's own description */
};

struct family {
	enum card_type type;
	unsigned byte_us; /* one byte across the contacts */
	const struct part *parts;
	const struct instruction *instructions;
	/* Each hook may be NULL. `format` turns cells of FF into a card as it is sold. */
	void (*format)(struct memory_card *card);
	bool (*reset_answer)(struct memory_card *card, uint8_t header[4]);
	bool (*retry_counter)(const struct memory_card *card, struct retry_counter *counter);
	void (*describe)(const struct memory_card *card, json_t *object);
};

/* Everything that a reset forgets. */
struct session {
	bool verified;
	size_t i2c_address;
	/* SLE4436 and later */
	bool certificate_ready;
	uint16_t certificate;
	/* AT88SC10x: a bit per application zone */
	unsigned zones_writable, zones_readable;
	/* AT88SC153 and AT88SC1608 */
	unsigned password_set;
	bool password_is_read_only, challenged, authenticated, checksum_ready;
	uint8_t challenge[8], next_cryptogram[8];
};

struct memory_card {
	const struct family *family;
	const struct part *part;
	unsigned chip_page;

	bool powered;
	struct session session;
	enum card_type selected_type;
	unsigned reader_page;

	/* While the contacts are open, the reader's switch still says that the card is there. */
	bool contacts_open;
	unsigned bytes_until_open; /* 0: they stay as they are */
	bool contacts_bounce;      /* They close again after the command in which they opened. */

	bool tear_spoils;
	unsigned steps_until_tear;
	bool torn;
	uint64_t steps_before_command;
	struct memory_counters counters;

	/* The main memory, then the part's areas. */
	size_t cell_count;
	uint8_t cells[];
};

/* Bytes latched by a chip that programs a page at once. */
struct page_buffer {
	size_t count;
	struct {
		size_t offset;
		uint8_t value;
	} cells[PAGE_MAX];
};

extern const struct family i2c_short_family, i2c_long_family, at88sc153_family, at88sc1608_family,
	sle4428_family, sle4442_family, sle4406_family, sle4404_family, at88sc10x_family;

/* memory-card.c */
const struct family *family_of_type(unsigned type);
void card_reset(struct memory_card *card);
void card_open_contacts(struct memory_card *card);

/* cells.c: once a tear has struck, these change nothing, so their callers need not check. */
void card_begin_command(struct memory_card *card, struct memory_reply *reply);
/* Returns false if the card was pulled. */
bool card_end_command(struct memory_card *card);
void cells_fill(struct memory_card *card, size_t offset, size_t length, uint8_t value);
void cell_set(struct memory_card *card, size_t offset, uint8_t value);
void cell_update(struct memory_card *card, size_t offset, uint8_t value);
bool cell_bit(const struct memory_card *card, size_t bit);
void cell_clear_bit(struct memory_card *card, size_t bit);
void page_latch(struct page_buffer *page, size_t offset, uint8_t value);
void page_commit(struct memory_card *card, const struct page_buffer *page, bool erase);
uint8_t clear_lowest_one(uint8_t counter);
uint8_t clear_highest_one(uint8_t counter);
unsigned retry_counter_tries(const struct retry_counter *counter, uint8_t value);
/* Returns false if no try was left. */
bool retry_counter_pay(struct memory_card *card, const struct retry_counter *counter);

/* pseudo-apdu.c */
void reply_append(struct memory_reply *reply, uint8_t byte);
size_t command_address(const struct command *command);
/* Runs a command as the reader does for `type`, whatever the chip really is. */
uint16_t card_run(struct memory_card *card, enum card_type type, const struct command *command,
                  struct memory_reply *reply);

/* options.c */
__attribute__((format(printf, 2, 3))) bool memory_fail(struct memory_error *error,
                                                       const char *format, ...);
bool option_number(const char *text, unsigned long max, unsigned long *number,
                   struct memory_error *error);
/* Returns the index of `text` in a NULL-terminated list, or -1. */
int option_choice(const char *text, const char *const *choices, struct memory_error *error);
bool option_mode(const char *text, bool *issued, struct memory_error *error);
bool option_set_tries(struct memory_card *card, const char *value, struct memory_error *error);
struct field card_main_field(const struct memory_card *card);
bool field_parse(const struct field *field, const char *text, uint8_t *cells,
                 struct memory_error *error);
json_t *field_to_json(const struct field *field, const uint8_t *cells);
