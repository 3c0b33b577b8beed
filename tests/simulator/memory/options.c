/* The key=value options that set up a card, and the hex text of its fields. */
#include <ctype.h>
#include <errno.h>
#include <limits.h>
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <strings.h>

#include "chip.h"

bool memory_fail(struct memory_error *error, const char *format, ...)
{
	va_list arguments;

	va_start(arguments, format);
	vsnprintf(error->text, sizeof(error->text), format, arguments);
	va_end(arguments);
	/* Messages quote files and options, and end up on terminals. */
	for (char *c = error->text; *c; c++)
		if (iscntrl((unsigned char)*c))
			*c = '?';
	return false;
}

static void error_append(struct memory_error *error, const char *separator, const char *word)
{
	size_t used = strlen(error->text);

	snprintf(error->text + used, sizeof(error->text) - used, "%s%s", separator, word);
}

bool option_number(const char *text, unsigned long max, unsigned long *number,
                   struct memory_error *error)
{
	char *end;

	errno = 0;
	*number = strtoul(text, &end, strncasecmp(text, "0x", 2) == 0 ? 16 : 10);
	if (!isdigit((unsigned char)text[0]) || *end || errno || *number > max)
		return memory_fail(error, "'%.20s' is not a number from 0 to %lu", text, max);
	return true;
}

int option_choice(const char *text, const char *const *choices, struct memory_error *error)
{
	for (int i = 0; choices[i]; i++)
		if (strcasecmp(text, choices[i]) == 0)
			return i;
	memory_fail(error, "'%.20s' is not one of", text);
	for (int i = 0; choices[i]; i++)
		error_append(error, i ? ", " : " ", choices[i]);
	return -1;
}

bool option_mode(const char *text, bool *issued, struct memory_error *error)
{
	static const char *const modes[] = { "transport", "issued", NULL };
	int mode = option_choice(text, modes, error);

	*issued = mode == 1;
	return mode >= 0;
}

bool option_set_tries(struct memory_card *card, const char *value, struct memory_error *error)
{
	struct retry_counter counter;
	unsigned long tries;
	uint8_t bits;

	if (!card->family->retry_counter(card, &counter))
		return memory_fail(error,
		                   "an issued card counts no tries; put mode=transport first");
	bits = counter.mask;
	if (!option_number(value, retry_counter_tries(&counter, bits), &tries, error))
		return false;
	while (retry_counter_tries(&counter, bits) > tries)
		bits = counter.spend(bits);
	card->cells[counter.offset] = (card->cells[counter.offset] & ~counter.mask) | bits;
	return true;
}

static int hex_digit(char c)
{
	static const char digits[] = "0123456789abcdef";
	const char *found = c ? strchr(digits, tolower((unsigned char)c)) : NULL;

	return found ? (int)(found - digits) : -1;
}

/* Only checks and counts when `bytes` is NULL. */
static bool hex_decode(const char *text, uint8_t *bytes, size_t *count, struct memory_error *error)
{
	*count = 0;
	for (text += strspn(text, " "); *text; text += 2 + strspn(text + 2, " ")) {
		int high = hex_digit(text[0]);
		int low = hex_digit(text[1]);

		if (high < 0 || low < 0)
			return memory_fail(error, "byte %zu is not two hex digits", *count + 1);
		if (bytes)
			bytes[*count] = high << 4 | low;
		++*count;
	}
	return true;
}

bool field_parse(const struct field *field, const char *text, uint8_t *cells,
                 struct memory_error *error)
{
	size_t count;

	if (!hex_decode(text, NULL, &count, error))
		return false;
	if (count != field->length)
		return memory_fail(error, "expected %zu bytes of hex, not %zu", field->length,
		                   count);
	return hex_decode(text, cells + field->offset, &count, error);
}

json_t *field_to_json(const struct field *field, const uint8_t *cells)
{
	char *text = malloc(2 * field->length + 1);
	json_t *string;

	if (!text)
		return NULL;
	for (size_t i = 0; i < field->length; i++)
		snprintf(text + 2 * i, 3, "%02X", cells[field->offset + i]);
	string = json_stringn(text, 2 * field->length);
	free(text);
	return string;
}

struct field card_main_field(const struct memory_card *card)
{
	return (struct field){ "memory", 0, card->part->size };
}

/* The value is the whole field as HEX, or a part of it as OFFSET:HEX. */
static bool field_set(struct memory_card *card, const struct field *field, char *value,
                      struct memory_error *error)
{
	char *hex = strchr(value, ':');
	unsigned long offset;
	size_t count;

	if (!hex)
		return field_parse(field, value, card->cells, error);
	*hex++ = '\0';
	if (!option_number(value, field->length - 1, &offset, error) ||
	    !hex_decode(hex, NULL, &count, error))
		return false;
	if (count > field->length - offset)
		return memory_fail(error, "%zu bytes at offset %lu do not fit in %zu", count,
		                   offset, field->length);
	return hex_decode(hex, card->cells + field->offset + offset, &count, error);
}

static bool set_contacts(struct memory_card *card, const char *value, struct memory_error *error)
{
	static const char *const states[] = { "closed", "open", NULL };
	int state = option_choice(value, states, error);

	if (state < 0)
		return false;
	card->contacts_open = false;
	card->bytes_until_open = 0;
	if (state == 1)
		card_open_contacts(card);
	return true;
}

static bool arm_contacts(struct memory_card *card, const char *value, bool bounce,
                         struct memory_error *error)
{
	unsigned long byte;

	if (!option_number(value, INT_MAX, &byte, error))
		return false;
	card->bytes_until_open = byte;
	card->contacts_bounce = bounce;
	return true;
}

static bool set_open_at(struct memory_card *card, const char *value, struct memory_error *error)
{
	return arm_contacts(card, value, false, error);
}

static bool set_bounce_at(struct memory_card *card, const char *value, struct memory_error *error)
{
	return arm_contacts(card, value, true, error);
}

static bool set_torn(struct memory_card *card, const char *value, struct memory_error *error)
{
	static const char *const kinds[] = { "clean", "spoiled", NULL };
	int kind = option_choice(value, kinds, error);

	if (kind >= 0)
		card->tear_spoils = kind == 1;
	return kind >= 0;
}

static const struct chip_option common_options[] = {
	{ "contacts", set_contacts },
	{ "open_at", set_open_at },
	{ "bounce_at", set_bounce_at },
	{ "torn", set_torn },
	{ 0 },
};

static bool fail_unknown_key(const struct part *part, struct memory_error *error)
{
	memory_fail(error, "no such option; use memory");
	for (const struct chip_option *option = part->options; option->name; option++)
		error_append(error, ", ", option->name);
	for (const struct field *field = part->fields; field->name; field++)
		error_append(error, ", ", field->name);
	for (const struct chip_option *option = common_options; option->name; option++)
		error_append(error, ", ", option->name);
	return false;
}

static bool card_apply(struct memory_card *card, const char *key, char *value,
                       struct memory_error *error)
{
	struct field memory = card_main_field(card);

	if (!value)
		return memory_fail(error, "expected KEY=VALUE");
	if (strcmp(key, memory.name) == 0)
		return field_set(card, &memory, value, error);
	for (const struct chip_option *option = card->part->options; option->name; option++)
		if (strcmp(key, option->name) == 0)
			return option->set(card, value, error);
	for (const struct chip_option *option = common_options; option->name; option++)
		if (strcmp(key, option->name) == 0)
			return option->set(card, value, error);
	for (const struct field *field = card->part->fields; field->name; field++)
		if (strcmp(key, field->name) == 0)
			return field_set(card, field, value, error);
	return fail_unknown_key(card->part, error);
}

bool memory_card_set(struct memory_card *card, const char *option, struct memory_error *error)
{
	char *key = strdup(option);
	char *value = key;
	struct memory_error cause;
	bool applied;

	if (!key)
		return memory_fail(error, "out of memory");
	strsep(&value, "=");
	applied = card_apply(card, key, value, &cause);
	if (!applied)
		memory_fail(error, "%s option '%.30s': %s", card->part->name, key, cause.text);
	free(key);
	return applied;
}
