/* Makes and recognizes the names of readers and slots. */
#include "config/names.h"

#include <ctype.h>
#include <stdio.h>
#include <string.h>

#define DIGITS "0123456789"
#define HEX_DIGITS DIGITS "abcdefABCDEF"
#define SERIAL_PREFIX "serial:"
#define SERIAL_CHARACTERS DIGITS "abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ-_."
#define SERIAL_LENGTH_MAX 80

/* Other characters would clash with the file's syntax, so they become '_', as they do in udev. */
struct moving_names moving_names_make(uint16_t vendor_id, uint16_t product_id, const char *serial)
{
	struct moving_names names = { 0 };
	char *to = names.of[NAME_BY_SERIAL];
	size_t length;

	snprintf(names.of[NAME_BY_ID], SUBJECT_SIZE, "%04x:%04x", vendor_id, product_id);
	serial += strspn(serial, " ");
	length = strnlen(serial, SERIAL_LENGTH_MAX);
	while (length > 0 && serial[length - 1] == ' ')
		length--;
	if (length > 0)
		to = stpcpy(to, SERIAL_PREFIX);
	for (size_t i = 0; i < length; i++)
		to[i] = strchr(SERIAL_CHARACTERS, serial[i]) ? tolower(serial[i]) : '_';
	return names;
}

/* Returns what follows the port ("1-1.4") that starts the text, or NULL. */
static const char *skip_port(const char *text)
{
	if (strlen(text) >= SLOT_NAME_SIZE)
		return NULL;
	for (unsigned part = 0;; part++) {
		size_t digits = strspn(text, DIGITS);

		if (digits == 0 || *text == '0')
			return NULL;
		text += digits;
		if (*text != (part == 0 ? '-' : '.'))
			return part > 0 ? text : NULL;
		text++;
	}
}

static const char *skip_usb_id(const char *text)
{
	bool fits = strlen(text) < SLOT_NAME_SIZE && strspn(text, HEX_DIGITS) == 4 &&
	            text[4] == ':' && strspn(text + 5, HEX_DIGITS) == 4;

	return fits ? text + 9 : NULL;
}

static const char *skip_reader_name(const char *text)
{
	size_t length;

	if (strncasecmp(text, SERIAL_PREFIX, strlen(SERIAL_PREFIX)) != 0)
		return strchr(text, ':') ? skip_usb_id(text) : skip_port(text);
	if (strlen(text) >= SUBJECT_SIZE)
		return NULL;
	text += strlen(SERIAL_PREFIX);
	length = strspn(text, SERIAL_CHARACTERS);
	return length > 0 && length <= SERIAL_LENGTH_MAX ? text + length : NULL;
}

bool config_is_reader_name(const char *text)
{
	text = skip_reader_name(text);
	return text && !*text;
}

bool config_is_slot_name(const char *text)
{
	text = skip_reader_name(text);
	return text && text[0] == '/' && text[1] && !text[1 + strspn(text + 1, DIGITS)] &&
	       (text[1] != '0' || !text[2]);
}
