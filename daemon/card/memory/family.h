/*
 * What the chip families have in common, and what each supplies.
 *
 * The work is cut into steps, one for each reply. A step ends by sending a command or calling a
 * routine, and names the step that comes afterwards; a routine's last step is memory_return(). Each
 * file declares its steps at the top, in the order in which they run. Each file calls only the
 * files that are listed before it here. memory.c and the families come last.
 */
#pragma once

#include "card/memory/memory.h"

#define COUNTER_OFFSET 0x08
#define SEED_SELECTOR 0xFF
/* The data line reads as this byte while no chip drives it. */
#define IDLE_BYTE 0xFF
#define STATUS_OK 0x9000
#define STATUS_NO_TRIES 0x6300

/* One command, for either kind of reader. */
struct instruction {
	uint8_t ins;
	uint8_t p1; /* For the ACR30U, P1 and P2 are sent only if `addressed`. */
	uint8_t p2;
	bool addressed;
	const uint8_t *data;
	uint8_t size;
	uint8_t reply_size; /* Le, and the least that the reply must hold. */
	bool commits;
	bool any_status; /* The next step judges the status word. */
};

/* ACR38x manual, 9.3. Several have another meaning on each type of card. */
enum {
	INS_BLOW_FUSE = 0x05,
	INS_READER_INFORMATION = 0x09,
	INS_PRESENT_CODE = 0x20,
	INS_VERIFY_AUTHENTICATION = 0x82,
	INS_AUTHENTICATE = 0x84,
	INS_READ = 0xB0,
	INS_READ_TRIES = 0xB1,
	INS_READ_PROTECTION = 0xB2,
	INS_GET_RESPONSE = 0xC0,
	INS_WRITE = 0xD0,
	INS_PROTECT = 0xD1,
	INS_CHANGE_CODE = 0xD2,
	INS_ERASE_WORD = 0xD2,
};

/* The ACR30U's own set. */
enum {
	NATIVE_STATUS = 0x01,
	NATIVE_SELECT_TYPE = 0x02,
	NATIVE_POWER_ON = 0x80,
	NATIVE_POWER_OFF = 0x81,
	NATIVE_READ = 0x90,
	NATIVE_WRITE = 0x91,
	NATIVE_PRESENT_CODE = 0x92,
	NATIVE_CHANGE_CODE = 0x93,
	NATIVE_PROTECT = 0x94,
	NATIVE_AUTHENTICATE = 0x96,
};

/* A routine that is NULL is not supported, unless its comment names a default. */
struct chip_family {
	uint8_t type;
	uint8_t native_type; /* on the ACR30U; 0 if it has none */
	uint32_t bank_size;  /* No read crosses a multiple of this; 0 for no such limit. */
	uint8_t max_read;    /* 0: the reader's limit */
	bool paged;          /* A write costs one cycle for a page, and not one for each byte. */
	bool clears_only;    /* A write cannot turn a 0 into a 1. */
	bool header_is_atr;  /* Bytes 0 to 3 are the chip's answer to reset. */
	bool codes_coexist;  /* A second code needs no reset before it. */
	bool acknowledges;   /* The chip acknowledges commands, so the reader notices its loss. */
	bool hides_codes;    /* Codes stay unreadable even after they are presented. */
	uint8_t filler_bits; /* In a hidden byte, these bits may differ from the placeholder. */
	/* A tear spoils at most an aligned block of this size, or a page. 0: no records. */
	uint8_t tear_size;

	/* Puts an address into a read or a write. By default it is P1 and P2. */
	void (*locate)(const struct chip *chip, uint32_t address, struct instruction *instruction);
	/* Refuses what only this family knows to be wrong with a request. */
	bool (*check)(const struct memory_request *request, struct failure *failure);

	/* Optional: reads the protection or access rules of the range, before a read or write. */
	memory_step *survey;
	/* Optional: whether that byte of the image is what the chip shows in place of a secret. */
	bool (*hides)(const struct memory_operation *op, uint32_t address);
	/* Optional: foresee() says why a write will be ignored, and explain() why one was. */
	enum memory_cause (*foresee)(const struct memory_operation *op, uint32_t address,
	                             uint8_t value);
	enum memory_cause (*explain)(const struct memory_operation *op, uint32_t address);
	/* Optional: the bits of that byte which lock other bytes once they are cleared. */
	uint8_t (*lock_bits)(const struct memory_operation *op, uint32_t address);
	/* Optional: gets ready for a write at op->cursor, and may set op->run_end. */
	memory_step *approach;
	/* Writes op->span bytes of op->scratch at op->cursor. memory_store_span() by default. */
	memory_step *store;
	/* Optional: checks a write that has changed something, once all of it has read back. */
	memory_step *conclude;
	/* Optional: erases what a record's update needs erased, or refuses the record. */
	memory_step *renew;

	/* Fills in the tries of op->code. By default, from the counter's address. */
	memory_step *read_tries;
	/* Presents op->secret as op->code, and fills in op->accepted and the tries. */
	memory_step *present;
	/* Makes op->secret the value of op->code. */
	memory_step *store_code;

	memory_step *write; /* memory_write() by default */
	memory_step *inspect;
	memory_step *protect;
	memory_step *erase;
	memory_step *blow_fuse;
	memory_step *count;
	memory_step *authenticate;
};

extern const struct chip_family family_small_i2c, family_large_i2c, family_at88sc153,
	family_at88sc1608, family_sle4428, family_sle4442, family_counter, family_sle4404,
	family_at88sc10x;

static inline uint32_t smaller(uint32_t a, uint32_t b)
{
	return a < b ? a : b;
}

static inline bool bitmap_get(const uint8_t *bitmap, uint32_t index)
{
	return bitmap[index / 8] >> index % 8 & 1;
}

static inline void bitmap_set(uint8_t *bitmap, uint32_t index)
{
	bitmap[index / 8] |= 1U << index % 8;
}

static inline uint32_t memory_range_end(const struct memory_operation *op)
{
	return op->request.offset + op->request.size;
}

/* The byte at `address`, which must be in the request's range, as it was last read. */
static inline uint8_t memory_byte(const struct memory_operation *op, uint32_t address)
{
	return op->image[address - op->request.offset];
}

/* step.c */

/* Runs `routine`, if it is not NULL, and then `then`. */
enum step memory_call(struct memory_operation *op, memory_step *routine, memory_step *then);
memory_step memory_return;
void memory_push(struct memory_operation *op, memory_step *then);
/* Marks the outcome as known, once the card has shown what became of the last change. */
void memory_settle(struct memory_operation *op);
void memory_add_rule(struct memory_operation *op, const char *format, ...)
	__attribute__((format(printf, 2, 3)));
bool memory_lacks_code(const struct memory_operation *op);

#define memory_fail(op, ...) operation_fail(&(op)->operation, __VA_ARGS__)

/* check.c */

bool memory_check_arguments(struct memory_request *request, struct failure *failure);
/* Returns false, with what would be lost in `failure`, unless the request allows that. */
bool memory_may_lose(const struct memory_request *request, struct failure *failure,
                     const char *format, ...) __attribute__((format(printf, 3, 4)));
bool memory_may_change(const struct memory_request *request, const struct chip_zone *zone,
                       struct failure *failure);
/* Whether the request writes an image of the whole chip. */
bool memory_is_restore(const struct memory_request *request);

/* exchange.c */

bool memory_is_native(const struct memory_operation *op);
enum step memory_send(struct memory_operation *op, struct instruction instruction,
                      memory_step *then);
enum step memory_receive(struct memory_operation *op, const struct reader_reply *in);
/* Fails with the meaning of the last status word. */
memory_step memory_fail_status;
/* A read or a write, without its length, of the memory at `address`. */
struct instruction memory_locate(const struct memory_operation *op, uint8_t ins, uint8_t native_ins,
                                 uint32_t address);
enum step memory_send_write(struct memory_operation *op, uint32_t address, const uint8_t *data,
                            uint8_t size, memory_step *then);

/* fetch.c */

/* Reads any range, in pieces that the reader takes. It fails if the card has lost contact. */
enum step memory_fetch(struct memory_operation *op, uint32_t address, uint32_t size, uint8_t *to,
                       memory_step *then);
/* Reads the request's range into op->image. */
memory_step memory_fetch_image;
/* Like the two above, but a byte of FF is not checked and may be an idle line. */
enum step memory_glance(struct memory_operation *op, uint32_t address, uint32_t size, uint8_t *to,
                        memory_step *then);
memory_step memory_glance_at_image;
/* Fails unless the card was in contact for the last reply. Leaves op->scratch alone. */
memory_step memory_prove_contact;
memory_step memory_fail_contact;

/* select.c */

/* Makes sure that the reader drives the card as the chip that was named. */
memory_step memory_select;
/* Selects the type even if it is in force, which makes the card forget its codes. */
memory_step memory_select_again;

/* code.c */

memory_step memory_present_codes, memory_change_code, memory_read_tries, memory_fetch_tries;
/* Notes op->code's tries from its try counter, and returns whether the counter is full. */
bool memory_note_tries(struct memory_operation *op, uint8_t counter);
int *memory_tries(struct memory_operation *op);
/* Whether one of these tries may be spent. If not, the operation's failure says why. */
bool memory_may_try(struct memory_operation *op, int tries, const char *name);
/* To be called before a secret goes to the card. */
void memory_expose_secret(struct memory_operation *op);
/* Ends a presentation with success or the right error, from op->accepted and the tries left. */
memory_step memory_judge_code;
/* Stores op->secret with a plain write. */
memory_step memory_write_code;
/* The step after a presentation whose SW2 is the try counter. */
memory_step memory_judge_by_status;
/* The presentation of types 08 and 09, which only the try counter can confirm. */
memory_step memory_present_by_address;

/* read.c */

memory_step memory_read, memory_inspect;
/* Whether the zone's bytes in the image all equal the filler that the chip shows for a secret. */
bool memory_shows_filler(const struct memory_operation *op, const struct chip_zone *zone);
/* Whether that byte of the image may be what the chip shows in place of the real one. */
bool memory_is_hidden(const struct memory_operation *op, uint32_t address);

/* write.c */

memory_step memory_write;
/*
 * These check that the image holds the expected bytes, and that it can take the request's data. If
 * not, they fill in the operation's failure and return false.
 */
bool memory_meets_expectation(struct memory_operation *op);
bool memory_plan_write(struct memory_operation *op);
/* The rest of a write, once the image has been read. */
memory_step memory_write_image;
memory_step memory_store_span;
/* Notes progress: all before `address` is done, and `uncertain` bytes from there are unknown. */
void memory_reach(struct memory_operation *op, uint32_t address, uint32_t uncertain);
enum step memory_fail_at(struct memory_operation *op, uint32_t address, enum memory_cause cause);
/* The likely reason why the chip ignored a change. */
enum memory_cause memory_explain(const struct memory_operation *op, uint32_t address);

/* fuse.c */

/* Notes the fuses in op->scratch, whose first bit is the chip's bit `first_bit`. */
void memory_note_fuses(struct memory_operation *op, uint32_t first_bit);
/* Whether the fuse was blown when the fuses were last read. */
bool memory_is_blown(const struct memory_operation *op, const char *name);
memory_step memory_confirm_fuse;

/* record.c */

memory_step memory_read_record, memory_write_record;

/* families/erase.c: types 08 and 09 */

memory_step memory_survey_keyed;
bool memory_hides_keyed(const struct memory_operation *op, uint32_t address);
uint8_t memory_lock_bits_keyed(const struct memory_operation *op, uint32_t address);
enum memory_cause memory_foresee_keyed(const struct memory_operation *op, uint32_t address,
                                       uint8_t value);
/* `counted`: the zone's erase counter, if it has one, is in use. */
enum step memory_erase(struct memory_operation *op, bool counted);
memory_step memory_inspect_keyed_zones;

#define KEYED_FAMILY                                                                               \
	.clears_only = true, .header_is_atr = true, .hides_codes = true,                           \
	.survey = memory_survey_keyed, .hides = memory_hides_keyed,                                \
	.foresee = memory_foresee_keyed, .lock_bits = memory_lock_bits_keyed,                      \
	.present = memory_present_by_address
