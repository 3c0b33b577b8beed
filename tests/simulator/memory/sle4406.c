/*
 * SLE4406, SLE4436, SLE5536, SLE6636 and GPM103, type 07: a five-stage counter that only falls.
 * Unconfirmed: all that concerns transport mode and backup bits, and the sizes.
 */
#include <string.h>

#include "chip.h"

enum {
	FIRST_STAGE = 0x08,
	LAST_STAGE = 0x0C,
	/* In transport mode the stages hold a mode bit, the tries and the code. */
	TRANSPORT_BIT = 64,
	TRIES = 0x09,
	FIVE_TRIES = 0xF8,
	CODE = 0x0A,
	CODE_LENGTH = 3,
	AUTHENTICATED_LENGTH = 16,
	/* A bit per stage, 0 while its carry is unfinished. */
	BACKUP = 0x24,
	LARGE_SIZE = 64,
	KEYS = LARGE_SIZE,
	KEY_LENGTH = 6,
	TOP_WEIGHT = 4096,
	/* Issuing spends one bit of the top stage. */
	VALUE_MAX = 7 * 4096 + 8 * (512 + 64 + 8 + 1),
	DEFAULT_VALUE = 100,
};

enum {
	HAS_BACKUP = 1 << 0,
	HAS_KEYS = 1 << 1,
	HAS_CHAINING = 1 << 2
};
enum {
	MODE_CARRY = 1 << 0,
	MODE_BACKUP = 1 << 1
};
enum {
	KEY_SECOND = 0x01,
	KEY_CHAINED = 0x80
};

static bool card_is_issued(const struct memory_card *card)
{
	return !cell_bit(card, TRANSPORT_BIT);
}

static bool address_is_stage(size_t address)
{
	return address >= FIRST_STAGE && address <= LAST_STAGE;
}

static bool card_may_write(const struct memory_card *card, size_t address)
{
	if (card_is_issued(card))
		return address_is_stage(address);
	if (!card->session.verified)
		return address == TRIES;
	return address <= LAST_STAGE || ((card->part->features & HAS_BACKUP) && address != BACKUP);
}

static uint16_t counter_read(struct memory_card *card, const struct command *command,
                             struct memory_reply *reply)
{
	bool code_hidden = !card_is_issued(card) && !card->session.verified;

	for (size_t i = 0; i < command->length; i++) {
		size_t address = (command->p2 + i) % card->part->size;
		bool is_code = address >= CODE && address < CODE + CODE_LENGTH;

		reply_append(reply, is_code && code_hidden ? 0xFF : card->cells[address]);
	}
	return STATUS_OK;
}

/* Returns whether a bit that was still 1 has been written. */
static bool write_bits(struct memory_card *card, size_t address, uint8_t value)
{
	uint8_t before = card->cells[address];

	for (unsigned bit = 0; bit < 8; bit++)
		if (!(value >> bit & 1))
			cell_clear_bit(card, address * 8 + bit);
	return card->cells[address] != before;
}

/*
 * The erase needs a freshly written bit, so the value cannot rise. The backup bit changes in the
 * same steps as the stages. Inferred: while it is pending, the erase needs no fresh bit.
 */
static void write_with_carry(struct memory_card *card, size_t stage, uint8_t value, bool backup)
{
	uint8_t backup_bit = 1U << (stage - FIRST_STAGE);
	bool fresh = write_bits(card, stage, value);

	if (backup && fresh)
		card->cells[BACKUP] &= ~backup_bit;
	if (!fresh && !(backup && !(card->cells[BACKUP] & backup_bit)))
		return;
	cell_set(card, stage + 1, 0xFF);
	if ((card->part->features & HAS_BACKUP) && !card->torn)
		card->cells[BACKUP] |= backup_bit;
}

static uint16_t counter_write(struct memory_card *card, const struct command *command,
                              struct memory_reply *reply)
{
	size_t address = command->p2 % card->part->size;
	uint8_t mode = command->data[0];
	bool may_erase = card_is_issued(card) || card->session.verified;

	if (mode > (MODE_CARRY | MODE_BACKUP))
		return STATUS_WRONG_DATA;
	if (!card_may_write(card, address))
		return STATUS_OK;
	if ((mode & MODE_CARRY) && may_erase && address_is_stage(address) && address != LAST_STAGE)
		write_with_carry(card, address, command->data[1],
		                 (mode & MODE_BACKUP) && (card->part->features & HAS_BACKUP));
	else
		write_bits(card, address, command->data[1]);
	return STATUS_OK;
}

/* The reader clears a bit at any address given. On an issued card, a bit at 09 is 512 units. */
static uint16_t present_code(struct memory_card *card, const struct command *command,
                             struct memory_reply *reply)
{
	size_t address = command->data[0] % card->part->size;
	bool paid = card_may_write(card, address) &&
	            write_bits(card, address, clear_lowest_one(card->cells[address]));

	if (paid && address == TRIES && !card_is_issued(card) &&
	    memcmp(card->cells + CODE, command->data + 1, CODE_LENGTH) == 0)
		card->session.verified = true;
	return STATUS_OK;
}

static uint32_t fnv1a(uint32_t hash, const uint8_t *bytes, size_t length)
{
	for (size_t i = 0; i < length; i++)
		hash = (hash ^ bytes[i]) * 16777619U;
	return hash;
}

/* The real function is not public. This stand-in only depends on the same inputs. */
static uint16_t certificate_compute(const struct memory_card *card, const uint8_t *request)
{
	uint32_t hash = 2166136261U;

	if ((request[0] & KEY_CHAINED) && (card->part->features & HAS_CHAINING))
		hash ^= card->session.certificate;
	hash = fnv1a(hash, card->cells + KEYS + (request[0] & KEY_SECOND) * KEY_LENGTH, KEY_LENGTH);
	hash = fnv1a(hash, card->cells, AUTHENTICATED_LENGTH);
	hash = fnv1a(hash, request + 1, 7);
	return (hash >> 16 ^ hash) & 0xFFFF;
}

static uint16_t authenticate(struct memory_card *card, const struct command *command,
                             struct memory_reply *reply)
{
	if (command->data[0] & ~(KEY_SECOND | KEY_CHAINED))
		return STATUS_WRONG_DATA;
	card->session.certificate =
		card->part->features & HAS_KEYS ? certificate_compute(card, command->data) : 0xFFFF;
	card->session.certificate_ready = true;
	return STATUS_CERTIFICATE_READY;
}

static uint16_t get_response(struct memory_card *card, const struct command *command,
                             struct memory_reply *reply)
{
	if (!card->session.certificate_ready)
		return STATUS_WRONG_STATE;
	card->session.certificate_ready = false;
	reply_append(reply, card->session.certificate & 0xFF);
	reply_append(reply, card->session.certificate >> 8);
	return STATUS_OK;
}

/* Real cards spend the lowest bit first, so a stage runs FF, FE, FC and so on. */
static void card_issue(struct memory_card *card, unsigned long value)
{
	unsigned long weight = TOP_WEIGHT;

	for (size_t stage = FIRST_STAGE; stage <= LAST_STAGE; stage++, weight /= 8) {
		unsigned long room = stage == FIRST_STAGE ? 7 : 8;
		unsigned long bits = value / weight < room ? value / weight : room;

		card->cells[stage] = 0xFF00 >> bits & 0xFF;
		value -= bits * weight;
	}
}

static void counter_format(struct memory_card *card)
{
	static const uint8_t made_up_issuer[] = { 0x19, 0x2B, 0x30, 0x01, 0x00, 0x00, 0x00, 0x01 };

	memcpy(card->cells, made_up_issuer, sizeof(made_up_issuer));
	if (card->part->features & HAS_KEYS)
		memset(card->cells + KEYS + KEY_LENGTH, 0x00, KEY_LENGTH);
	card_issue(card, DEFAULT_VALUE);
}

static bool counter_retry_counter(const struct memory_card *card, struct retry_counter *counter)
{
	*counter = (struct retry_counter){ TRIES, FIVE_TRIES, clear_lowest_one };
	return !card_is_issued(card);
}

static void counter_describe(const struct memory_card *card, json_t *object)
{
	int value = 0;

	json_object_set_new(object, "issued", json_boolean(card_is_issued(card)));
	if (!card_is_issued(card))
		return;
	for (size_t stage = FIRST_STAGE; stage <= LAST_STAGE; stage++)
		value = value * 8 + __builtin_popcount(card->cells[stage]);
	json_object_set_new(object, "value", json_integer(value));
}

static bool set_value(struct memory_card *card, const char *value, struct memory_error *error)
{
	unsigned long units;

	if (!option_number(value, VALUE_MAX, &units, error))
		return false;
	card_issue(card, units);
	return true;
}

static bool set_mode(struct memory_card *card, const char *value, struct memory_error *error)
{
	static const uint8_t transport[] = { 0xFF, FIVE_TRIES, 0xFF, 0xFF, 0xFF };
	bool issued;

	if (!option_mode(value, &issued, error))
		return false;
	if (issued && !card_is_issued(card))
		card_issue(card, DEFAULT_VALUE);
	else if (!issued && card_is_issued(card))
		memcpy(card->cells + FIRST_STAGE, transport, sizeof(transport));
	return true;
}

static bool set_code(struct memory_card *card, const char *value, struct memory_error *error)
{
	static const struct field code = { "code", CODE, CODE_LENGTH };

	if (card_is_issued(card))
		return memory_fail(error, "an issued card has no code; put mode=transport first");
	return field_parse(&code, value, card->cells, error);
}

static const struct chip_option options[] = {
	{ "value", set_value },
	{ "mode", set_mode },
	{ "code", set_code },
	{ "tries", option_set_tries },
	{ 0 },
};

static const struct field small_fields[] = {
	{ "header", 0, 4 },
	{ "stages", FIRST_STAGE, 5 },
	{ 0 },
};

static const struct field large_fields[] = {
	{ "header", 0, 4 },
	{ "stages", FIRST_STAGE, 5 },
	{ "backup", BACKUP, 1 },
	{ "key1", KEYS, KEY_LENGTH, true },
	{ "key2", KEYS + KEY_LENGTH, KEY_LENGTH, true },
	{ 0 },
};

#define SMALL_PART(part)                                                                           \
	{                                                                                          \
		part, 16, small_fields, options, .cycle_us = 10000                                 \
	}
#define LARGE_PART(part, more)                                                                     \
	{                                                                                          \
		part, LARGE_SIZE, large_fields, options, HAS_BACKUP | HAS_KEYS | (more),           \
			.cycle_us = 5000                                                           \
	}

static const struct part parts[] = {
	SMALL_PART("sle4406"),
	SMALL_PART("gpm103"),
	LARGE_PART("sle4436", 0),
	LARGE_PART("sle5536", HAS_CHAINING),
	LARGE_PART("sle6636", HAS_CHAINING),
	{ 0 },
};

static const struct instruction instructions[] = {
	{ 0xB0, 0xB0, FETCHES | ZERO_P1, 1, 255, counter_read },
	{ 0xD0, 0xD0, SENDS | ZERO_P1, 2, 2, counter_write },
	{ 0x20, 0x20, SENDS | ZERO_P1_P2, 4, 4, present_code },
	{ 0x84, 0x84, SENDS | ZERO_P1_P2, 8, 8, authenticate },
	{ 0xC0, 0xC0, FETCHES | ZERO_P1_P2, 2, 2, get_response },
	{ 0 },
};

const struct family sle4406_family = {
	.type = TYPE_SLE4406,
	.byte_us = SYNCHRONOUS_BYTE_US,
	.parts = parts,
	.instructions = instructions,
	.format = counter_format,
	.retry_counter = counter_retry_counter,
	.describe = counter_describe,
};
