/*
 * AT88SC101, AT88SC102 and AT88SC1003, type 09. The rules are those of the AT88SC102's data
 * sheet, assumed for the other two. Inferred: the reader holds the FUS pin high.
 */
#include "bit-serial.h"

/* Byte addresses that the three parts share. */
enum {
	ISSUER_ZONE = 0x02,
	SECURITY_CODE = 0x0A,
	ATTEMPTS_COUNTER = 0x0C,
	PROTECTED_ZONE = 0x0E,
	FIRST_APPLICATION_ZONE = 0x16,
	ERASE_COUNTER_LENGTH = 16,
};

enum fuse {
	FUSE_MANUFACTURER,
	FUSE_COUNTER,
	FUSE_ISSUER,
	FUSE_COUNT
};

/* The erase key follows its zone. */
struct application_zone {
	size_t start, key, end;
};

struct layout {
	struct application_zone zones[3];
	/* The erase counter follows this zone's key. Then come the test and maker's zones. */
	unsigned counted_zone;
	size_t manufacturer_length;
	bool has_block_word;
	unsigned fuse_bits[FUSE_COUNT];
	uint8_t fuse_rst_pin;
};

static const char *const fuse_names[] = { "manufacturer", "counter", "issuer", NULL };

static const struct layout *layout_of(const struct memory_card *card)
{
	return card->part->layout;
}

static size_t test_zone(const struct layout *layout)
{
	return layout->zones[layout->counted_zone].end + ERASE_COUNTER_LENGTH;
}

static bool fuse_intact(const struct memory_card *card, enum fuse fuse)
{
	return cell_bit(card, layout_of(card)->fuse_bits[fuse]);
}

/* Security level 1 with the code presented. */
static bool card_is_personalizing(const struct memory_card *card)
{
	return card->session.verified && fuse_intact(card, FUSE_ISSUER);
}

/* A zone's first two bits grant writing and free reading. Once seen as 1 they hold until reset. */
static void card_latch_zone_bits(struct memory_card *card)
{
	const struct layout *layout = layout_of(card);

	for (unsigned i = 0; i < COUNT_OF(layout->zones) && layout->zones[i].start; i++) {
		size_t bit = layout->zones[i].start * 8;

		card->session.zones_writable |= (unsigned)cell_bit(card, bit) << i;
		card->session.zones_readable |= (unsigned)cell_bit(card, bit + 1) << i;
	}
}

static unsigned application_rights(const struct memory_card *card, unsigned zone)
{
	if (card_is_personalizing(card))
		return MAY_ALL;
	if (!card->session.verified)
		return card->session.zones_readable >> zone & 1 ? MAY_READ : 0;
	return card->session.zones_writable >> zone & 1 ? MAY_READ | MAY_WRITE : MAY_READ;
}

static unsigned at88sc10x_rights(const struct memory_card *card, size_t address)
{
	const struct layout *layout = layout_of(card);
	unsigned with_code = card->session.verified ? MAY_CHANGE : 0;
	unsigned as_issuer = card_is_personalizing(card) ? MAY_ALL : 0;
	size_t manufacturer_zone = test_zone(layout) + WORD_LENGTH;

	if (address < ISSUER_ZONE)
		return MAY_READ;
	if (address < SECURITY_CODE)
		return MAY_READ | as_issuer;
	if (address < ATTEMPTS_COUNTER)
		return with_code | as_issuer;
	if (address < PROTECTED_ZONE)
		return MAY_READ | MAY_WRITE | with_code;
	if (address < FIRST_APPLICATION_ZONE)
		return MAY_READ | with_code;
	for (unsigned i = 0; i < COUNT_OF(layout->zones); i++) {
		const struct application_zone *zone = &layout->zones[i];

		if (address >= zone->start && address < zone->end)
			return address < zone->key ? application_rights(card, i) : as_issuer;
	}
	if (address < test_zone(layout))
		return MAY_READ | MAY_WRITE | as_issuer;
	if (address < manufacturer_zone)
		return MAY_ALL;
	if (address < manufacturer_zone + layout->manufacturer_length &&
	    fuse_intact(card, FUSE_MANUFACTURER))
		return MAY_READ | as_issuer;
	return MAY_READ;
}

/* At level 1, writing or erasing the block word does the same to every zone and code before it. */
static void block_operation(struct memory_card *card, size_t address, uint8_t value)
{
	const struct layout *layout = layout_of(card);
	size_t block_word = test_zone(layout) + WORD_LENGTH + layout->manufacturer_length;

	if (layout->has_block_word && card_is_personalizing(card) &&
	    address % card->part->size / WORD_LENGTH == block_word / WORD_LENGTH)
		cells_fill(card, ISSUER_ZONE, test_zone(layout) - ISSUER_ZONE, value);
}

static uint16_t at88sc10x_read(struct memory_card *card, const struct command *command,
                               struct memory_reply *reply)
{
	card_latch_zone_bits(card);
	serial_read(card, at88sc10x_rights, command, reply);
	return STATUS_OK;
}

static uint16_t at88sc10x_write(struct memory_card *card, const struct command *command,
                                struct memory_reply *reply)
{
	card_latch_zone_bits(card);
	for (size_t i = 0; i < command->length; i++) {
		serial_write_byte(card, at88sc10x_rights, command->p2 + i, command->data[i]);
		if (command->data[i] != 0xFF)
			block_operation(card, command->p2 + i, 0x00);
	}
	return STATUS_OK;
}

static uint16_t at88sc10x_erase(struct memory_card *card, const struct command *command,
                                struct memory_reply *reply)
{
	serial_erase_word(card, at88sc10x_rights, command->p2);
	block_operation(card, command->p2, 0xFF);
	return STATUS_OK;
}

/* The manual sets no security level for this, so it works at both. */
static void erase_application_zone(struct memory_card *card, const struct presentation *key)
{
	const struct layout *layout = layout_of(card);

	for (unsigned i = 0; i < COUNT_OF(layout->zones) && layout->zones[i].start; i++) {
		const struct application_zone *zone = &layout->zones[i];
		bool counted = i == layout->counted_zone && fuse_intact(card, FUSE_COUNTER);

		if (key->address == zone->key && key->length == zone->end - zone->key &&
		    key->matched && card->session.verified && (key->paid || !counted))
			cells_fill(card, zone->start, zone->key - zone->start, 0xFF);
	}
}

static uint16_t at88sc10x_present(struct memory_card *card, const struct command *command,
                                  struct memory_reply *reply)
{
	struct presentation code;

	card_latch_zone_bits(card);
	if (!serial_present(card, at88sc10x_rights, command, &code))
		return STATUS_NO_RETRIES;
	if (code.address == SECURITY_CODE)
		serial_verify_access_code(card, &code);
	else
		erase_application_zone(card, &code);
	return STATUS_OK;
}

static uint16_t at88sc10x_blow_fuse(struct memory_card *card, const struct command *command,
                                    struct memory_reply *reply)
{
	const struct layout *layout = layout_of(card);
	unsigned bit = command->data[0] << 8 | command->data[1];

	if (command->data[2] != 0x01 || command->data[3] != layout->fuse_rst_pin)
		return STATUS_OK;
	for (enum fuse fuse = 0; fuse < FUSE_COUNT; fuse++) {
		bool allowed = fuse == FUSE_COUNTER ? fuse_intact(card, FUSE_ISSUER)
		                                    : card->session.verified;

		if (bit == layout->fuse_bits[fuse] && allowed)
			cell_clear_bit(card, bit);
	}
	return STATUS_OK;
}

/* The fabrication zone and transport code of the only blanks that are documented. */
static void at88sc10x_format(struct memory_card *card)
{
	card->cells[0] = card->cells[1] = 0xF0;
	card->cells[SECURITY_CODE] = card->cells[SECURITY_CODE + 1] = 0x0F;
}

static bool at88sc10x_retry_counter(const struct memory_card *card, struct retry_counter *counter)
{
	*counter = (struct retry_counter){ ATTEMPTS_COUNTER, 0x0F, clear_lowest_one };
	return true;
}

static void at88sc10x_describe(const struct memory_card *card, json_t *object)
{
	json_t *blown = json_array();

	for (enum fuse fuse = 0; fuse < FUSE_COUNT; fuse++)
		if (!fuse_intact(card, fuse))
			json_array_append_new(blown, json_string(fuse_names[fuse]));
	json_object_set_new(object, "blown", blown);
}

static bool set_blown(struct memory_card *card, const char *value, struct memory_error *error)
{
	int fuse = option_choice(value, fuse_names, error);
	unsigned bit;

	if (fuse < 0)
		return false;
	bit = layout_of(card)->fuse_bits[fuse];
	card->cells[bit / 8] &= ~(1U << bit % 8);
	return true;
}

static const struct chip_option options[] = {
	{ "blown", set_blown },
	{ "tries", option_set_tries },
	{ 0 },
};

static const struct layout layout_101 = {
	.zones = { { 0x16, 0x96, 0x9A } },
	.manufacturer_length = 2,
	.has_block_word = true,
	.fuse_bits = { 0x580, 0x5C9, 0x5E0 },
	.fuse_rst_pin = 1,
};

static const struct layout layout_102 = {
	.zones = { { 0x16, 0x56, 0x5C }, { 0x5C, 0x9C, 0xA0 } },
	.counted_zone = 1,
	.manufacturer_length = 2,
	.has_block_word = true,
	.fuse_bits = { 0x5B0, 0x5F9, 0x610 },
	.fuse_rst_pin = 1,
};

/* Unconfirmed: the test and manufacturer's zones. Whether it has a block word is unknown. */
static const struct layout layout_1003 = {
	.zones = { { 0x16, 0x36, 0x3C }, { 0x3C, 0x5C, 0x60 }, { 0x80, 0xC0, 0xC6 } },
	.counted_zone = 1,
	.manufacturer_length = 8,
	.fuse_bits = { 0x3F8, 0x3FC, 0x3E0 },
	.fuse_rst_pin = 0,
};

static const struct field fields_101[] = {
	{ "header", 0, 4 },
	{ "code", SECURITY_CODE, 2 },
	{ "error_counter", ATTEMPTS_COUNTER, 1 },
	{ "key1", 0x96, 4 },
	{ "erase_counter", 0x9A, ERASE_COUNTER_LENGTH },
	{ 0 },
};

static const struct field fields_102[] = {
	{ "header", 0, 4 },
	{ "code", SECURITY_CODE, 2 },
	{ "error_counter", ATTEMPTS_COUNTER, 1 },
	{ "key1", 0x56, 6 },
	{ "key2", 0x9C, 4 },
	{ "erase_counter", 0xA0, ERASE_COUNTER_LENGTH },
	{ 0 },
};

static const struct field fields_1003[] = {
	{ "header", 0, 4 },
	{ "code", SECURITY_CODE, 2 },
	{ "error_counter", ATTEMPTS_COUNTER, 1 },
	{ "key1", 0x36, 6 },
	{ "key2", 0x5C, 4 },
	{ "key3", 0xC0, 6 },
	{ "erase_counter", 0x60, ERASE_COUNTER_LENGTH },
	{ 0 },
};

static const struct part parts[] = {
	{ "at88sc101", 190, fields_101, options, .cycle_us = 3000, .layout = &layout_101 },
	{ "at88sc102", 196, fields_102, options, .cycle_us = 3000, .layout = &layout_102 },
	{ "at88sc1003", 198, fields_1003, options, .cycle_us = 2000, .layout = &layout_1003 },
	{ 0 },
};

static const struct instruction instructions[] = {
	{ 0xB0, 0xB0, FETCHES | ZERO_P1, 1, 255, at88sc10x_read },
	{ 0xD0, 0xD0, SENDS | ZERO_P1, 1, 255, at88sc10x_write },
	{ 0xD2, 0xD2, ZERO_P1, 0, 0, at88sc10x_erase },
	{ 0x20, 0x20, SENDS, 2, 6, at88sc10x_present },
	{ 0x05, 0x05, SENDS | ZERO_P1_P2, 4, 4, at88sc10x_blow_fuse },
	{ 0 },
};

const struct family at88sc10x_family = {
	.type = TYPE_AT88SC10X,
	.byte_us = SYNCHRONOUS_BYTE_US,
	.parts = parts,
	.instructions = instructions,
	.format = at88sc10x_format,
	.retry_counter = at88sc10x_retry_counter,
	.describe = at88sc10x_describe,
};
