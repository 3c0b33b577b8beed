/* The life of a simulated memory card: making, powering and inspecting it. */
#include <stdlib.h>
#include <string.h>
#include <strings.h>

#include "chip.h"

static const struct family *const families[] = {
	&i2c_short_family, &i2c_long_family, &at88sc153_family, &at88sc1608_family, &sle4428_family,
	&sle4442_family,   &sle4406_family,  &sle4404_family,   &at88sc10x_family,
};

const struct family *family_of_type(unsigned type)
{
	for (size_t i = 0; i < COUNT_OF(families); i++)
		if (families[i]->type == type)
			return families[i];
	return NULL;
}

static const struct part *part_at(size_t index, const struct family **family)
{
	for (size_t i = 0; i < COUNT_OF(families); i++) {
		*family = families[i];
		for (const struct part *part = families[i]->parts; part->name; part++)
			if (index-- == 0)
				return part;
	}
	return NULL;
}

static const struct part *part_find(const char *name, const struct family **family)
{
	for (size_t i = 0;; i++) {
		const struct part *part = part_at(i, family);

		if (!part || strcasecmp(part->name, name) == 0)
			return part;
	}
}

static size_t part_cell_count(const struct part *part)
{
	size_t count = part->size;

	for (const struct field *field = part->fields; field->name; field++)
		if (field->is_area)
			count += field->length;
	return count;
}

const char *memory_card_part_name(size_t index)
{
	const struct family *family;
	const struct part *part = part_at(index, &family);

	return part ? part->name : NULL;
}

bool memory_card_is_part(const char *name)
{
	const struct family *family;

	return part_find(name, &family) != NULL;
}

static struct memory_card *card_new_blank(const struct family *family, const struct part *part)
{
	size_t cell_count = part_cell_count(part);
	struct memory_card *card = calloc(1, sizeof(*card) + cell_count);

	if (!card)
		return NULL;
	card->family = family;
	card->part = part;
	card->chip_page = part->page;
	card->reader_page = DEFAULT_READER_PAGE;
	card->cell_count = cell_count;
	memset(card->cells, 0xFF, cell_count);
	if (family->format)
		family->format(card);
	return card;
}

struct memory_card *memory_card_new(const char *part, const char *const *options,
                                    struct memory_error *error)
{
	const struct family *family;
	const struct part *found = part_find(part, &family);
	struct memory_card *card;

	if (!found) {
		memory_fail(error,
		            "'%.40s' is no known memory chip; give a part number such as sle4442",
		            part);
		return NULL;
	}
	card = card_new_blank(family, found);
	if (!card) {
		memory_fail(error, "out of memory");
		return NULL;
	}
	for (; options && *options; options++) {
		if (!memory_card_set(card, *options, error)) {
			memory_card_free(card);
			return NULL;
		}
	}
	return card;
}

void memory_card_free(struct memory_card *card)
{
	free(card);
}

const char *memory_card_part(const struct memory_card *card)
{
	return card->part->name;
}

void card_reset(struct memory_card *card)
{
	card->session = (struct session){ 0 };
}

void card_open_contacts(struct memory_card *card)
{
	card->contacts_open = true;
	card_reset(card);
}

bool memory_card_power_on(struct memory_card *card, uint8_t header[4])
{
	memory_card_power_off(card);
	card->powered = true;
	if (card->contacts_open) {
		memset(header, 0xFF, 4);
		return card->family->type > TYPE_I2C_LONG;
	}
	if (card->family->reset_answer)
		return card->family->reset_answer(card, header);
	return memory_card_peek(card, 0, header, 4);
}

void memory_card_power_off(struct memory_card *card)
{
	card_reset(card);
	card->powered = false;
	card->selected_type = TYPE_NONE;
}

void memory_card_remove(struct memory_card *card)
{
	memory_card_power_off(card);
	card->reader_page = DEFAULT_READER_PAGE;
	card->contacts_open = false;
}

uint8_t memory_card_selected_type(const struct memory_card *card)
{
	return card->selected_type;
}

void memory_card_arm_tear(struct memory_card *card, unsigned step)
{
	card->steps_until_tear = step;
}

size_t memory_card_size(const struct memory_card *card)
{
	return card->part->size;
}

static bool card_holds_range(const struct memory_card *card, size_t offset, size_t length)
{
	return offset <= card->part->size && length <= card->part->size - offset;
}

bool memory_card_peek(const struct memory_card *card, size_t offset, uint8_t *data, size_t length)
{
	if (!card_holds_range(card, offset, length))
		return false;
	memcpy(data, card->cells + offset, length);
	return true;
}

bool memory_card_poke(struct memory_card *card, size_t offset, const uint8_t *data, size_t length)
{
	if (!card_holds_range(card, offset, length))
		return false;
	memcpy(card->cells + offset, data, length);
	return true;
}

struct memory_counters memory_card_counters(const struct memory_card *card)
{
	return card->counters;
}

json_t *memory_card_describe(const struct memory_card *card)
{
	const struct memory_counters *counters = &card->counters;
	struct retry_counter retries;
	json_t *object = json_pack(
		"{ss si sb sb si si sI sI sI sI}", "part", card->part->name, "size",
		(int)card->part->size, "powered", card->powered, "verified", card->session.verified,
		"selected_type", (int)card->selected_type, "reader_page", (int)card->reader_page,
		"commands", (json_int_t)counters->commands, "steps", (json_int_t)counters->steps,
		"write_cycles", (json_int_t)counters->write_cycles, "busy_us",
		(json_int_t)counters->busy_us);

	for (const struct field *field = card->part->fields; field->name; field++)
		json_object_set_new(object, field->name, field_to_json(field, card->cells));
	if (card->family->retry_counter && card->family->retry_counter(card, &retries)) {
		unsigned tries = retry_counter_tries(&retries, card->cells[retries.offset]);

		json_object_set_new(object, "tries", json_integer(tries));
	}
	if (card->family->describe)
		card->family->describe(card, object);
	return object;
}
