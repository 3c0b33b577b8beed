/* Programming EEPROM cells in elementary steps, any of which a tear can cut off. */
#include <string.h>

#include "chip.h"

static bool card_survives_step(struct memory_card *card)
{
	if (card->steps_until_tear > 0 && !card->torn)
		card->torn = --card->steps_until_tear == 0;
	if (!card->torn)
		card->counters.steps++;
	return !card->torn;
}

static bool card_step(struct memory_card *card)
{
	if (!card_survives_step(card))
		return false;
	card->counters.busy_us += card->part->cycle_us;
	return true;
}

/* The worst that a tear can do: cells that were being programmed hold noise. */
static void cells_spoil(struct memory_card *card, size_t offset, size_t length)
{
	uint32_t noise = card->counters.steps * 2654435761U + offset;

	for (size_t i = 0; card->torn && card->tear_spoils && i < length; i++) {
		noise = noise * 1664525 + 1013904223;
		card->cells[offset + i] = noise >> 24;
	}
}

void card_begin_command(struct memory_card *card, struct memory_reply *reply)
{
	reply->length = 0;
	card->torn = false;
	card->steps_before_command = card->counters.steps;
	card->counters.commands++;
}

bool card_end_command(struct memory_card *card)
{
	/* The answer is a step too: a card can leave with the work done and nobody told. */
	if (card->counters.steps != card->steps_before_command)
		card_survives_step(card);
	if (card->torn)
		memory_card_remove(card);
	return !card->torn;
}

void cells_fill(struct memory_card *card, size_t offset, size_t length, uint8_t value)
{
	if (!card_step(card))
		return;
	memset(card->cells + offset, value, length);
	card->counters.write_cycles++;
}

void cell_set(struct memory_card *card, size_t offset, uint8_t value)
{
	cells_fill(card, offset, 1, value);
}

static bool card_is_counter_cell(const struct memory_card *card, size_t offset)
{
	struct retry_counter counter;

	return card->family->retry_counter && card->family->retry_counter(card, &counter) &&
	       counter.offset == offset;
}

/* Erases and writes, each only if needed. A tear between the two leaves FF. */
void cell_update(struct memory_card *card, size_t offset, uint8_t value)
{
	uint8_t *cell = &card->cells[offset];
	uint8_t before = *cell;

	if (card->torn)
		return;
	if ((value & ~before) && card_step(card))
		*cell = 0xFF;
	if (*cell != value && card_step(card))
		*cell = value;
	if (offset < card->part->size && !card_is_counter_cell(card, offset))
		cells_spoil(card, offset, 1);
	if (*cell != before)
		card->counters.write_cycles++;
}

bool cell_bit(const struct memory_card *card, size_t bit)
{
	return card->cells[bit / 8] >> bit % 8 & 1;
}

void cell_clear_bit(struct memory_card *card, size_t bit)
{
	if (cell_bit(card, bit))
		cell_set(card, bit / 8, card->cells[bit / 8] & ~(1U << bit % 8));
}

void page_latch(struct page_buffer *page, size_t offset, uint8_t value)
{
	page->cells[page->count].offset = offset;
	page->cells[page->count].value = value;
	page->count++;
}

/* One write cycle, even for equal data. What a tear leaves of a page is inferred: FF. */
void page_commit(struct memory_card *card, const struct page_buffer *page, bool erase)
{
	if (page->count == 0 || card->torn)
		return;
	if (erase && card_step(card))
		for (size_t i = 0; i < page->count; i++)
			card->cells[page->cells[i].offset] = 0xFF;
	if (!card_step(card)) {
		size_t offset = page->cells[0].offset;

		if (offset < card->part->size)
			cells_spoil(card, offset - offset % card->chip_page, card->chip_page);
		return;
	}
	for (size_t i = 0; i < page->count; i++)
		card->cells[page->cells[i].offset] = page->cells[i].value;
	card->counters.write_cycles++;
}

uint8_t clear_lowest_one(uint8_t counter)
{
	return counter & (counter - 1);
}

uint8_t clear_highest_one(uint8_t counter)
{
	for (unsigned bit = 0x80; bit; bit >>= 1)
		if (counter & bit)
			return counter & ~bit;
	return 0;
}

unsigned retry_counter_tries(const struct retry_counter *counter, uint8_t value)
{
	unsigned tries = 0;

	for (value &= counter->mask; value; value = counter->spend(value))
		tries++;
	return tries;
}

bool retry_counter_pay(struct memory_card *card, const struct retry_counter *counter)
{
	uint8_t value = card->cells[counter->offset];

	if (!(value & counter->mask))
		return false;
	cell_set(card, counter->offset,
	         (value & ~counter->mask) | counter->spend(value & counter->mask));
	return true;
}
