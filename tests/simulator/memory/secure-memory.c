/*
 * What the AT88SC153 and AT88SC1608 share: zones behind passwords, authentication and fuses.
 * Unconfirmed: most of the configuration zone's map, and what each fuse locks.
 */
#include <string.h>

#include "secure-cipher.h"
#include "secure-memory.h"

enum {
	FUSE_FAB = 1 << 0,
	FUSE_CMA = 1 << 1,
	FUSE_PER = 1 << 2
};

/* A set is a write password and a read password, each after its counter. */
enum {
	PASSWORD_ENTRY = 4,
	PASSWORD_SET = 2 * PASSWORD_ENTRY,
	BLOCK_LENGTH = 8
};

static const struct secure_layout *layout_of(const struct memory_card *card)
{
	return card->part->layout;
}

static size_t configuration_cell(const struct memory_card *card, size_t address)
{
	return card->part->size + address;
}

static size_t fuse_cell(const struct memory_card *card)
{
	return configuration_cell(card, layout_of(card)->configuration_size);
}

static bool fuse_intact(const struct memory_card *card, unsigned fuses)
{
	return card->cells[fuse_cell(card)] & fuses;
}

static struct device_options device_options(const struct memory_card *card)
{
	return layout_of(card)->device_options(card->cells + configuration_cell(card, 0));
}

static unsigned secure_code_set(const struct secure_layout *layout)
{
	return (layout->configuration_size - layout->passwords) / PASSWORD_SET - 1;
}

static bool holds_password(const struct memory_card *card, unsigned set)
{
	return card->session.verified && card->session.password_set == set;
}

static bool holds_write_password(const struct memory_card *card, unsigned set)
{
	return holds_password(card, set) && !card->session.password_is_read_only;
}

static bool holds_secure_code(const struct memory_card *card)
{
	return holds_write_password(card, secure_code_set(layout_of(card)));
}

static bool in_range(size_t address, size_t start, size_t length)
{
	return address >= start && address - start < length;
}

static bool may_write_configuration(const struct memory_card *card, size_t address)
{
	const struct secure_layout *layout = layout_of(card);
	bool secure_code = holds_secure_code(card);

	if (in_range(address, layout->test_area, layout->test_length))
		return true;
	if (address < layout->maker_code)
		return secure_code && fuse_intact(card, FUSE_FAB);
	if (address < layout->access_registers)
		return secure_code && fuse_intact(card, FUSE_CMA);
	if (address >= layout->passwords &&
	    (holds_write_password(card, (address - layout->passwords) / PASSWORD_SET) ||
	     (secure_code && device_options(card).supervisor)))
		return true;
	return secure_code && fuse_intact(card, FUSE_PER);
}

/* Secrets can be read by whoever may change them. */
static bool may_read_configuration(const struct memory_card *card, size_t address)
{
	const struct secure_layout *layout = layout_of(card);
	bool secret = in_range(address, layout->seed, BLOCK_LENGTH) ||
	              (address >= layout->passwords && address % PASSWORD_ENTRY != 0);

	return !secret || may_write_configuration(card, address);
}

static bool zone_is_configuration(const struct memory_card *card, unsigned zone)
{
	return zone * layout_of(card)->zone_size == card->part->size;
}

static size_t zone_size(const struct memory_card *card, unsigned zone)
{
	const struct secure_layout *layout = layout_of(card);

	return zone_is_configuration(card, zone) ? layout->configuration_size : layout->zone_size;
}

static size_t zone_cell(const struct memory_card *card, unsigned zone, size_t address)
{
	return zone * layout_of(card)->zone_size + address;
}

static struct zone_rules zone_rules(const struct memory_card *card, unsigned zone)
{
	const struct secure_layout *layout = layout_of(card);
	struct zone_rules rules = { 0 };
	uint8_t bits;

	if (zone_is_configuration(card, zone))
		return rules;
	bits = card->cells[configuration_cell(card, layout->access_registers + zone)];
	rules.write_password = !(bits & 0x80);
	rules.read_password = !(bits & 0x40);
	rules.authenticate_to_read = rules.authenticate_to_write = !(bits & 0x20);
	rules.read_only = !(bits & 0x02);
	rules.program_only = !(bits & 0x01);
	layout->decode_rules(bits, &rules);
	return rules;
}

static bool may_read(const struct memory_card *card, unsigned zone, size_t address)
{
	struct zone_rules rules = zone_rules(card, zone);

	if (zone_is_configuration(card, zone))
		return may_read_configuration(card, address);
	return (!rules.authenticate_to_read || card->session.authenticated) &&
	       (!rules.read_password || holds_password(card, rules.password_set));
}

static bool may_write(const struct memory_card *card, unsigned zone, size_t address)
{
	struct zone_rules rules = zone_rules(card, zone);
	size_t in_page = address % card->chip_page;

	if (zone_is_configuration(card, zone))
		return may_write_configuration(card, address);
	if (rules.write_lock &&
	    !(card->cells[zone_cell(card, zone, address - in_page)] >> in_page & 1))
		return false;
	return !rules.read_only && (!rules.authenticate_to_write || card->session.authenticated) &&
	       (!rules.write_password || holds_write_password(card, rules.password_set));
}

/* Returns whether this read gets the checksum in place of the cryptogram. */
static bool take_checksum(struct memory_card *card, unsigned zone, size_t address)
{
	if (!card->session.checksum_ready || !zone_is_configuration(card, zone) ||
	    address != layout_of(card)->cryptogram)
		return false;
	card->session.checksum_ready = device_options(card).unlimited_checksums;
	return true;
}

void secure_read(struct memory_card *card, unsigned zone, const struct command *command,
                 struct memory_reply *reply)
{
	size_t size = zone_size(card, zone);
	bool checksum = take_checksum(card, zone, command->p2 % size);
	/* A refusal looks like data. */
	uint8_t refusal = fuse_intact(card, FUSE_CMA | FUSE_PER) ? card->cells[fuse_cell(card)] : 0;

	for (size_t i = 0; i < command->length; i++) {
		size_t address = (command->p2 + i) % size;
		uint8_t byte = card->cells[zone_cell(card, zone, address)];

		/* The checksum's function is not public: the cryptogram's complement stands in. */
		if (checksum && i < BLOCK_LENGTH)
			byte ^= 0xFF;
		reply_append(reply, may_read(card, zone, address) ? byte : refusal);
	}
}

static void write_page(struct memory_card *card, unsigned zone, size_t start, const uint8_t *data,
                       size_t length)
{
	struct zone_rules rules = zone_rules(card, zone);
	size_t in_page = start % card->chip_page;
	/* Inferred: a lock byte cannot be unlocked. */
	bool erase = !rules.program_only && !(rules.write_lock && in_page == 0);
	struct page_buffer page = { 0 };

	if (rules.write_lock)
		length = 1;
	for (size_t i = 0; i < length; i++) {
		size_t address = start - in_page + (in_page + i) % card->chip_page;
		size_t cell = zone_cell(card, zone, address);

		if (may_write(card, zone, address))
			page_latch(&page, cell, erase ? data[i] : data[i] & card->cells[cell]);
	}
	page_commit(card, &page, erase);
	if (page.count > 0 && card->session.authenticated && layout_of(card)->has_checksum)
		card->session.checksum_ready = true;
}

/* The reader cuts the data as it does for I2C cards. */
void secure_write(struct memory_card *card, unsigned zone, const struct command *command)
{
	for (size_t done = 0; done < command->length; done += card->reader_page) {
		size_t rest = command->length - done;

		write_page(card, zone, (command->p2 + done) % zone_size(card, zone),
		           command->data + done,
		           rest < card->reader_page ? rest : card->reader_page);
	}
}

void secure_read_fuses(const struct memory_card *card, const struct command *command,
                       struct memory_reply *reply)
{
	for (size_t i = 0; i < command->length; i++)
		reply_append(reply, card->cells[fuse_cell(card)]);
}

bool secure_blow_next_fuse(struct memory_card *card, uint8_t wanted)
{
	uint8_t fuses = card->cells[fuse_cell(card)];
	uint8_t next = (fuses ^ clear_lowest_one(fuses)) & (FUSE_FAB | FUSE_CMA | FUSE_PER);

	if (!holds_secure_code(card) || !next || (wanted & next))
		return false;
	cell_set(card, fuse_cell(card), fuses & ~next);
	return !card->torn;
}

/* Inferred from the successor chips: four tries run FF, EE, CC, 88, 00. */
static uint8_t clear_lowest_one_per_nibble(uint8_t counter)
{
	return clear_lowest_one(counter & 0xF0) | clear_lowest_one(counter & 0x0F);
}

static struct retry_counter counter_at(const struct memory_card *card, size_t address)
{
	return (struct retry_counter){
		.offset = configuration_cell(card, address),
		.mask = 0xFF,
		.spend = device_options(card).eight_tries ? clear_lowest_one
		                                          : clear_lowest_one_per_nibble,
	};
}

static struct retry_counter password_counter(const struct memory_card *card, unsigned set,
                                             bool read_password)
{
	return counter_at(card, layout_of(card)->passwords + set * PASSWORD_SET +
	                                (read_password ? PASSWORD_ENTRY : 0));
}

uint16_t secure_verify_password(struct memory_card *card, unsigned set, bool read_password,
                                const uint8_t password[3])
{
	struct retry_counter counter = password_counter(card, set, read_password);

	card->session.password_set = set;
	card->session.password_is_read_only = read_password;
	card->session.verified = retry_counter_pay(card, &counter) &&
	                         memcmp(card->cells + counter.offset + 1, password, 3) == 0;
	if (card->session.verified)
		cell_set(card, counter.offset, 0xFF);
	return STATUS_OK | card->cells[counter.offset];
}

/* Unconfirmed: this step pays the try, and the cipher takes Ci as it was before that. */
uint16_t secure_start_authentication(struct memory_card *card, const struct command *command,
                                     struct memory_reply *reply)
{
	const struct secure_layout *layout = layout_of(card);
	struct retry_counter counter = counter_at(card, AUTHENTICATION_COUNTER);
	struct session *session = &card->session;

	session->authenticated = session->checksum_ready = false;
	secure_cipher_run(card->cells + configuration_cell(card, layout->seed),
	                  card->cells + configuration_cell(card, layout->cryptogram), command->data,
	                  session->challenge, session->next_cryptogram);
	session->challenged =
		retry_counter_pay(card, &counter) || device_options(card).unlimited_authentication;
	return STATUS_OK;
}

uint16_t secure_verify_authentication(struct memory_card *card, const struct command *command,
                                      struct memory_reply *reply)
{
	struct session *session = &card->session;
	struct page_buffer page = { 0 };
	bool challenged = session->challenged;

	session->challenged = false;
	if (!challenged || memcmp(session->challenge, command->data, BLOCK_LENGTH) != 0)
		return STATUS_OK;
	for (size_t i = 0; i < BLOCK_LENGTH; i++)
		page_latch(&page, configuration_cell(card, layout_of(card)->cryptogram + i),
		           session->next_cryptogram[i]);
	/* On the AT88SC153 the refilled counter replaces the cryptogram's first byte. */
	page_latch(&page, configuration_cell(card, AUTHENTICATION_COUNTER), 0xFF);
	page_commit(card, &page, true);
	session->authenticated = true;
	return STATUS_OK;
}

void secure_format(struct memory_card *card)
{
	const struct secure_layout *layout = layout_of(card);

	memcpy(card->cells + configuration_cell(card, 0), layout->header, sizeof(layout->header));
	card->cells[fuse_cell(card)] = FUSE_CMA | FUSE_PER;
}

bool secure_reset_answer(struct memory_card *card, uint8_t header[4])
{
	memcpy(header, card->cells + configuration_cell(card, 0), 4);
	return true;
}

bool secure_retry_counter(const struct memory_card *card, struct retry_counter *counter)
{
	*counter = password_counter(card, secure_code_set(layout_of(card)), false);
	return true;
}

void secure_describe(const struct memory_card *card, json_t *object)
{
	json_object_set_new(object, "authenticated", json_boolean(card->session.authenticated));
}

/* The fuses blow in order, so naming one blows those before it. */
static bool set_blown(struct memory_card *card, const char *value, struct memory_error *error)
{
	static const char *const names[] = { "fab", "cma", "per", NULL };
	int fuse = option_choice(value, names, error);

	if (fuse >= 0)
		card->cells[fuse_cell(card)] &= 0xFE << fuse;
	return fuse >= 0;
}

const struct chip_option secure_options[] = {
	{ "blown", set_blown },
	{ "tries", option_set_tries },
	{ 0 },
};
