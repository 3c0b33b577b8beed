/* What the SLE44x2 and SLE44x8 share: bytes with protection bits, behind an optional code. */
#include <stdio.h>
#include <string.h>

#include "protected-memory.h"

#define APPLICATION_ID_ADDRESS 0x15

static const struct protected_layout *layout_of(const struct memory_card *card)
{
	return card->part->layout;
}

static size_t protection_bit(const struct memory_card *card, size_t address)
{
	return card->part->size * 8 + address;
}

static bool card_accepts_changes(const struct memory_card *card)
{
	return card->session.verified || !(card->part->features & HAS_CODE);
}

void protected_format(struct memory_card *card)
{
	static const uint8_t application_id[] = { 0xD2, 0x76, 0x00, 0x00, 0x04, 0x00 };
	const struct protected_layout *layout = layout_of(card);

	memcpy(card->cells, layout->header, sizeof(layout->header));
	memcpy(card->cells + APPLICATION_ID_ADDRESS, application_id, sizeof(application_id));
	if (card->part->features & HAS_CODE)
		card->cells[layout->counter.offset] = layout->counter.mask;
}

bool protected_retry_counter(const struct memory_card *card, struct retry_counter *counter)
{
	*counter = layout_of(card)->counter;
	return card->part->features & HAS_CODE;
}

static bool set_protected_range(struct memory_card *card, const char *value,
                                struct memory_error *error)
{
	unsigned long max = layout_of(card)->protectable - 1;
	unsigned long first, last;
	char text[32];
	char *end = text;

	if (snprintf(text, sizeof(text), "%s", value) >= (int)sizeof(text))
		return memory_fail(error, "expected ADDRESS or FIRST-LAST");
	strsep(&end, "-");
	if (!option_number(text, max, &first, error) ||
	    !option_number(end ? end : text, max, &last, error))
		return false;
	if (last < first)
		return memory_fail(error, "the range ends before it starts");
	for (size_t bit = protection_bit(card, first); bit <= protection_bit(card, last); bit++)
		card->cells[bit / 8] &= ~(1U << bit % 8);
	return true;
}

const struct chip_option protected_open_options[] = {
	{ "protect", set_protected_range },
	{ 0 },
};

const struct chip_option protected_coded_options[] = {
	{ "protect", set_protected_range },
	{ "tries", option_set_tries },
	{ 0 },
};

static bool protected_is_locked(const struct memory_card *card, size_t address)
{
	return address < layout_of(card)->protectable &&
	       !cell_bit(card, protection_bit(card, address));
}

void protected_append_bits(const struct memory_card *card, size_t address, size_t count,
                           struct memory_reply *reply)
{
	for (size_t i = 0; i < count; i++) {
		if (i % 8 == 0)
			reply_append(reply, 0xFF);
		if (protected_is_locked(card, (address + i) % card->part->size))
			reply->bytes[reply->length - 1] &= ~(1U << i % 8);
	}
}

void protected_update(struct memory_card *card, size_t offset, uint8_t value)
{
	if (card_accepts_changes(card) && !protected_is_locked(card, offset))
		cell_update(card, offset, value);
}

/* The code reads as zeros until it has been verified, and in clear afterwards. */
static uint8_t visible_byte(const struct memory_card *card, size_t offset)
{
	const struct protected_layout *layout = layout_of(card);
	bool is_code = offset > layout->counter.offset;

	return is_code && !card_accepts_changes(card) ? 0x00 : card->cells[offset];
}

/* Inferred: an address past the end wraps, as the chip has no more address bits. */
static size_t wrapped_address(const struct memory_card *card, const struct command *command,
                              size_t index)
{
	return (command_address(command) + index) % card->part->size;
}

uint16_t protected_read(struct memory_card *card, const struct command *command,
                        struct memory_reply *reply)
{
	for (size_t i = 0; i < command->length; i++)
		reply_append(reply, visible_byte(card, wrapped_address(card, command, i)));
	return STATUS_OK;
}

uint16_t protected_write(struct memory_card *card, const struct command *command,
                         struct memory_reply *reply)
{
	for (size_t i = 0; i < command->length; i++)
		protected_update(card, wrapped_address(card, command, i), command->data[i]);
	return STATUS_OK;
}

uint16_t protected_lock(struct memory_card *card, const struct command *command,
                        struct memory_reply *reply)
{
	for (size_t i = 0; i < command->length; i++) {
		size_t address = wrapped_address(card, command, i);

		if (card_accepts_changes(card) && address < layout_of(card)->protectable &&
		    card->cells[address] == command->data[i])
			cell_clear_bit(card, protection_bit(card, address));
	}
	return STATUS_OK;
}

/* Inferred: the SLE4432 ignores commands for the security memory that it lacks. */
static bool card_has_counter_cell(const struct memory_card *card)
{
	return layout_of(card)->counter.offset < card->cell_count;
}

uint16_t protected_read_counter(struct memory_card *card, const struct command *command,
                                struct memory_reply *reply)
{
	size_t offset = layout_of(card)->counter.offset;

	for (size_t i = 0; i < command->length; i++)
		reply_append(reply,
		             card_has_counter_cell(card) ? visible_byte(card, offset + i) : 0xFF);
	return STATUS_OK;
}

/*
 * The reader pays a try, presents the code and tries to erase the counter (9.3.5.7). The erase
 * works while the chip is open, so after a right code a wrong one looks right too (unconfirmed).
 * On an SLE4418 the same steps erase a byte of user data.
 */
uint16_t protected_present_code(struct memory_card *card, const struct command *command,
                                struct memory_reply *reply)
{
	const struct retry_counter *counter = &layout_of(card)->counter;

	if (!card_has_counter_cell(card))
		return STATUS_OK | 0xFF;
	if (!protected_is_locked(card, counter->offset) && retry_counter_pay(card, counter)) {
		if (memcmp(card->cells + counter->offset + 1, command->data, command->length) == 0)
			card->session.verified = true;
		protected_update(card, counter->offset, counter->mask);
		/* A tear after the erase leaves FF, but the SLE4442's counter has three cells. */
		card->cells[counter->offset] &= counter->mask;
	}
	return STATUS_OK | card->cells[counter->offset];
}
