/* Parses and formats hex. */
#include "parse/hex.h"

#include <ctype.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "text.h"
#include "util.h"

static bool is_separator(char character)
{
	return character && strchr(" \t\r\n\f\v:,-", character);
}

static uint8_t digit_value(char digit)
{
	return digit <= '9' ? digit - '0' : (digit | 0x20) - 'a' + 10;
}

/* Returns what is wrong with the group, or NULL. */
static const char *group_parse(const char *digits, size_t count, uint8_t *bytes, size_t *size)
{
	bool prefixed = count > 2 && strncasecmp(digits, "0x", 2) == 0;
	bool suffixed = !prefixed && count > 1 && (digits[count - 1] | 0x20) == 'h';

	digits += prefixed ? 2 : 0;
	count -= prefixed ? 2 : suffixed;
	for (size_t i = 0; i < count; i++)
		if (!isxdigit((unsigned char)digits[i]))
			return "is not hex; write bytes like 00 A4 04 00";

	/* 0x4 is plainly one byte, but a bare 4 may be half of one. */
	if (count == 1 && (prefixed || suffixed)) {
		bytes[(*size)++] = digit_value(*digits);
		return NULL;
	}
	if (count % 2)
		return "has an odd number of digits; a byte takes two";
	for (size_t i = 0; i < count; i += 2)
		bytes[(*size)++] = digit_value(digits[i]) << 4 | digit_value(digits[i + 1]);
	return NULL;
}

bool hex_parse(const char *text, size_t length, uint8_t *bytes, size_t *ret_size,
               char problem[HEX_PROBLEM_SIZE])
{
	*ret_size = 0;
	for (size_t start = 0, end = 0; start < length; start = ++end) {
		const char *fault;
		char group[41];

		while (end < length && !is_separator(text[end]))
			end++;
		fault = group_parse(text + start, end - start, bytes, ret_size);
		if (!fault)
			continue;
		text_copy_printable(group, sizeof(group), text + start, end - start);
		snprintf(problem, HEX_PROBLEM_SIZE, "'%s%s' %s", group,
		         end - start >= sizeof(group) ? "..." : "", fault);
		return false;
	}
	return true;
}

char *hex_format(const uint8_t *bytes, size_t size, const char *separator)
{
	char *text = must(calloc(1, size * (2 + strlen(separator)) + 1));
	char *end = text;

	for (size_t i = 0; i < size; i++)
		end += sprintf(end, "%s%02X", i ? separator : "", bytes[i]);
	return text;
}
