/* Reads and writes files of hex text. */
#include "memory/hex-file.h"

#include <errno.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "text.h"
#include "util.h"

#define ROW_SIZE 16
#define BLANKS " \t"
#define DIGITS "0123456789ABCDEFabcdef"

struct group {
	const char *digits;
	size_t count;
	bool colon;
	const char *next;
};

static struct group group_at(const char *text)
{
	struct group group;

	text += strspn(text, BLANKS);
	group.digits = text + (strncasecmp(text, "0x", 2) == 0 ? 2 : 0);
	group.count = strspn(group.digits, DIGITS);
	group.next = group.digits + group.count;
	group.next += *group.next == 'h' || *group.next == 'H';
	group.colon = *group.next == ':';
	group.next += group.colon;
	return group;
}

/* ":10000000A213" is Intel HEX; "0010: A213" and "000010 A2 13" come from xxd, od and the like. */
static bool starts_with_address(const char *line)
{
	struct group first = group_at(line);
	struct group second = group_at(first.next);

	if (first.colon)
		return first.count == 0 || (strspn(first.next, BLANKS) > 0 && !second.colon);
	return first.digits[0] == '0' && second.count > 0 && first.count > second.count &&
	       first.count >= 4 && group_at(second.next).count == second.count;
}

static bool refuse(struct hex_file_error *error, const char *problem)
{
	snprintf(error->problem, sizeof(error->problem), "%s", problem);
	return false;
}

static bool line_parse(const char *line, uint8_t *bytes, size_t *size, struct hex_file_error *error)
{
	size_t length = 0, count;
	bool good;

	while (line[length] && !strchr("\n#", line[length]) && strncmp(line + length, "//", 2) != 0)
		length++;
	if (starts_with_address(line))
		return refuse(error, "it seems to start with an address; give the bytes alone");
	good = hex_parse(line, length, bytes + *size, &count, error->problem);
	*size += count;
	return good;
}

static bool text_parse(const char *text, uint8_t *bytes, size_t *size, struct hex_file_error *error)
{
	for (error->line = 1; *text; error->line++) {
		if (!line_parse(text, bytes, size, error))
			return false;
		text += strcspn(text, "\n");
		text += *text == '\n';
	}
	error->line = 0;
	return true;
}

bool hex_file_parse(const void *content, size_t content_size, uint8_t **ret_bytes, size_t *ret_size,
                    struct hex_file_error *error)
{
	AUTO_STRING text = NULL;

	*ret_bytes = NULL;
	*ret_size = 0;
	error->line = 0;
	if (text_decode(content, content_size, &text) == -EILSEQ)
		return refuse(error, "it is not text");
	*ret_bytes = must(malloc(strlen(must(text)) / 2 + 1));
	if (text_parse(text, *ret_bytes, ret_size, error))
		return true;
	free_secret(*ret_bytes, *ret_size);
	*ret_bytes = NULL;
	*ret_size = 0;
	return false;
}

char *hex_file_format(const uint8_t *bytes, size_t size)
{
	char *text = must(calloc(1, 3 * size + 1));

	for (size_t i = 0; i < size; i++)
		sprintf(text + 3 * i, "%02X%c", bytes[i],
		        (i + 1) % ROW_SIZE == 0 || i + 1 == size ? '\n' : ' ');
	return text;
}
