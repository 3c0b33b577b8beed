/* One typed operation on a memory card. slotd.proto explains the fields of request and result. */
#pragma once

#include "card/card.h"
#include "card/memory/chip.h"
#include "card/memory/cipher.h"
#include "card/memory/families/abacus.h"
#include "card/memory/record-format.h"
#include "reader/operation.h"

#define MEMORY_CODES_MAX 4
#define MEMORY_RULES_MAX 8
#define MEMORY_RULE_SIZE 128
#define MEMORY_DEPTH_MAX 12
#define MEMORY_PAGE_MAX 128
#define TRIES_UNKNOWN (-1)

enum memory_action {
	MEMORY_PRESENT, /* the codes, and nothing else */
	MEMORY_INSPECT,
	MEMORY_READ,
	MEMORY_WRITE,
	MEMORY_PROTECT,
	MEMORY_ERASE,
	MEMORY_CHANGE_CODE,
	MEMORY_BLOW_FUSE,
	MEMORY_COUNT,
	MEMORY_AUTHENTICATE,
	MEMORY_READ_RECORD,
	MEMORY_WRITE_RECORD,
};

/* The values are those of MemoryResult.Cause. */
enum memory_cause {
	CAUSE_NONE,
	CAUSE_NO_CODE,
	CAUSE_PROTECTED,
	CAUSE_NEEDS_ERASE,
	CAUSE_MISMATCH,
	CAUSE_INTERRUPTED,
};

/* The values are those of MemoryRecord.Update. */
enum record_update {
	UPDATE_NONE,
	UPDATE_UNKNOWN,
	UPDATE_DONE,
};

struct memory_bytes {
	const uint8_t *data;
	size_t size;
};

struct memory_secret {
	const char *name;
	struct memory_bytes value;
};

/* All that it points to is borrowed until the operation has ended. */
struct memory_request {
	const struct chip *chip;
	enum memory_action action;
	struct memory_secret codes[MEMORY_CODES_MAX];
	size_t code_count;
	bool allow_irreversible;
	bool allow_last_try;
	bool ignore_atr;

	uint32_t offset;
	uint32_t size;
	/* What to write, what to protect, an erase key, the new code, or a challenge. */
	struct memory_bytes data;
	struct memory_bytes expected; /* If not empty: what a write must find. */
	const char *name;             /* of the code to change, or of the fuse */
	bool reveal_codes;
	bool carry;
	bool backup;

	struct memory_bytes value; /* of a record; for reading, only its size */
	bool checks_sequence;
	uint32_t expected_sequence;

	uint32_t debit;
	uint32_t start_value;
	const uint32_t *weights;
	size_t weight_count;

	struct memory_bytes proof;
	bool second_key;
	bool chained;
	uint32_t clocks;
	uint8_t random[CIPHER_BLOCK_SIZE]; /* the challenge that goes with a seed */
};

/* The steps keep this true at every moment, as the operation may end between any two commands. */
struct memory_result {
	struct memory_bytes data;
	uint8_t protected_bitmap[CHIP_PROTECTABLE_MAX / 8];
	size_t protected_size;
	uint8_t hidden_bitmap[CHIP_SECURED_SIZE_MAX / 8];
	size_t hidden_size;

	uint32_t done;
	uint32_t uncertain;
	uint32_t skipped;
	uint32_t bad_address;
	enum memory_cause cause;

	int tries[CHIP_CODES_MAX]; /* in the order of the chip's codes */
	bool has_fuses;
	bool blown[CHIP_FUSES_MAX];
	char rules[MEMORY_RULES_MAX][MEMORY_RULE_SIZE];
	size_t rule_count;

	bool has_value;
	uint32_t value_before;
	uint32_t value_now;
	uint32_t value_at_least;

	bool has_record;
	uint32_t sequence;
	enum record_update update;
};

struct memory_operation;
typedef enum step memory_step(struct memory_operation *op);

/* This holds codes, so wipe it after use. The members after `result` belong to the steps. */
struct memory_operation {
	struct operation operation;
	struct memory_request request;
	struct memory_result result;

	struct card *card;
	const struct chip *chip;
	const struct chip_family *family;
	memory_step *stack[MEMORY_DEPTH_MAX];
	size_t depth;
	bool indivisible; /* Stopping now would leave the work half done. */

	uint8_t command[5 + UINT8_MAX];
	struct {
		size_t least_size;
		bool any_status;
		const uint8_t *data; /* valid until the next command */
		size_t size;
		uint16_t status;
	} reply;
	struct memory_reading {
		uint32_t address;
		uint32_t left;
		uint8_t *to;
		bool shows_progress;
		bool doubts; /* FF at the end of a piece may be the idle line. */
	} reading;
	bool contact_shown; /* The last reply proves that the card was in contact. */
	uint32_t witness;   /* the next address to read for a proof of contact */

	size_t codes_presented;
	const struct chip_code *code; /* being presented or changed */
	const uint8_t *secret;
	bool accepted;
	int tries_heard; /* held back until the card has proved its contact */
	uint8_t host_proof[CIPHER_BLOCK_SIZE];
	uint8_t card_proof[CIPHER_BLOCK_SIZE];

	uint32_t cursor; /* the address that a write or a loop has reached */
	uint32_t span;   /* how many bytes from `cursor` the present command changes */
	uint16_t page_size;
	bool changed;
	uint32_t run_end; /* One write may carry several pages up to here. */
	struct {
		uint8_t bits;     /* the lock bits that this pass leaves set */
		uint32_t first;   /* the first address that waits for a later pass */
		uint32_t written; /* how many bytes from `first` the passes have reached */
	} held;
	struct {
		uint8_t value[RECORD_VALUE_MAX]; /* as it was found */
		unsigned next_copy;
		bool was_damaged; /* or of another size */
	} record;

	uint8_t protection[CHIP_PROTECTABLE_MAX / 8]; /* by address; 1 is protected */
	uint8_t access[8];                     /* types 03 and 04: a register for each zone */
	uint8_t stages[COUNTER_STAGES];        /* type 07: as they should read */
	uint32_t target;                       /* type 07: the value to reach */
	const struct chip_zone *erase_counter; /* types 08 and 09: if this erasure counts */
	uint32_t closed_zones;                 /* types 08 and 09: bit N if zone N may be hidden */
	bool in_transport;                     /* type 07: not yet issued */
	struct {
		bool in_doubt;
		uint8_t before[MEMORY_PAGE_MAX];
		uint8_t twin[MEMORY_PAGE_MAX];
	} probe; /* types 01 and 02: the page that may repeat a lower one */
	uint8_t scratch[UINT8_MAX];
	/* The request's range, as last read. In a record's update, the wanted bytes follow. */
	uint8_t image[];
};

/* Fills `failure` and returns false. */
bool memory_refuse(struct failure *failure, enum error code, const char *format, ...)
	__attribute__((format(printf, 3, 4)));

/* Refuses all that can be refused without the card, and fills in the request's range. */
bool memory_check_request(struct memory_request *request, struct failure *failure);

/* Refuses a chip that the ATR contradicts, unless the request says to ignore that. */
bool memory_check_atr(const struct memory_request *request, const struct atr *atr,
                      struct failure *failure);

/* Whether that slot of that reader can drive the chip. */
bool memory_reader_supports(const struct model *model, unsigned slot_index,
                            const struct chip *chip);

/* Whether the request may change the card, if only by spending a try. */
bool memory_request_writes(const struct memory_request *request);

/* Whether `random` must be filled in. */
bool memory_request_needs_random(const struct memory_request *request);

/* The bytes to allocate, zeroed, for the operation of a checked request. */
size_t memory_operation_size(const struct memory_request *request);
void memory_operation_init(struct memory_operation *op, struct card *card,
                           const struct memory_request *request);

/* After a failure: completes the result, and adds to the message how far the work had come. */
void memory_describe_progress(struct memory_operation *op, struct failure *failure);
