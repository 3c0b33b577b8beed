/* Picks the layout of a file of hex text, reads those without addresses, and writes bare hex. */
#include "memory/hex-file.h"

#include <ctype.h>
#include <errno.h>
#include <stdlib.h>

#include "memory/hex-layout.h"
#include "parse/hex.h"
#include "text.h"
#include "util.h"

#define ROW_SIZE 16
/* Fewer digits than this, among other text, are no sign of a dump. */
#define LIKELY_DIGITS_MIN 16

static struct lines lines_split(char *text)
{
	struct lines lines = { .count = 1 };

	for (const char *at = text; *at; at++)
		lines.count += *at == '\n';
	lines.list = must(calloc(lines.count, sizeof(*lines.list)));
	for (size_t i = 0; i < lines.count; i++) {
		char *line = strsep(&text, "\n");
		size_t length = strlen(line);

		while (length > 0 && strchr(BLANKS, line[length - 1]))
			line[--length] = '\0';
		lines.list[i] = line + strspn(line, BLANKS);
	}
	return lines;
}

static size_t length_before_comment(const char *line)
{
	size_t length = 0;

	while (!line_ends_at(line + length))
		length++;
	return length;
}

/* ---- A C array, as from xxd -i ---- */

/* Cuts the lines down to what lies between the braces, if there are any. */
static bool array_unwrap(struct hex_file *file, const struct lines *lines)
{
	size_t opened = 0, closed = 0;

	for (size_t i = 0; i < lines->count; i++) {
		char *line = lines->list[i];
		char *brace = memchr(line, '{', length_before_comment(line));

		if (brace && opened)
			return hex_file_refuse(file, i + 1, "a second array starts here; keep one");
		if (brace) {
			opened = i + 1;
			line = lines->list[i] = brace + 1;
		}
		brace = opened && !closed ? memchr(line, '}', length_before_comment(line)) : NULL;
		if (brace) {
			closed = i + 1;
			*brace = '\0';
		}
	}
	if (opened && !closed)
		return hex_file_refuse(file, opened, "the array that starts here has no end");

	for (size_t i = 0; opened && i < lines->count; i++) {
		char *at = lines->list[i];

		if (i + 1 < opened || i + 1 > closed)
			*at = '\0';
		for (at += strspn(at, BLANKS ","); !line_ends_at(at);
		     at += strspn(at, BLANKS ",")) {
			if (strncasecmp(at, "0x", 2) != 0 || strspn(at + 2, HEX_DIGITS) > 2)
				return hex_file_refuse(file, i + 1,
				                       "write the array's bytes like 0x1F, 0x00");
			at += strcspn(at, BLANKS ",");
		}
	}
	return true;
}

/* ---- Bare hex ---- */

/* What the lines' first groups of digits would be as addresses. */
struct first_column {
	size_t first_line;
	size_t rows;
	size_t row_size; /* Without that group. */
	size_t last_size;
	unsigned long last;
	bool unlike;
	bool unaligned;
	bool unsorted;
	bool uneven;
	size_t counting_line; /* A full row whose next line starts with the next address. */
	size_t last_line;
};

static void column_add(struct first_column *column, size_t line, const char *text, size_t size)
{
	const char *digits = text + strcspn(text, HEX_DIGITS);
	size_t width;
	unsigned long value = strtoul(digits, NULL, 16);

	digits += strncasecmp(digits, "0x", 2) == 0 ? 2 : 0;
	width = (strspn(digits, HEX_DIGITS) + 1) / 2;
	if (column->rows++ == 0) {
		column->first_line = line;
		column->row_size = size - width;
	} else {
		column->unlike |= column->last_size != column->row_size;
		if (!column->counting_line && column->last_size == ROW_SIZE &&
		    value == column->last + ROW_SIZE)
			column->counting_line = column->last_line;
		column->unsorted |= value <= column->last;
		column->uneven |= value != column->last + column->row_size;
	}
	column->unlike |= width > 4 || size - width > column->row_size;
	column->unaligned |= value % ROW_SIZE != 0;
	column->last = value;
	column->last_line = line;
	column->last_size = size - width;
}

/*
 * Nobody writes 17 bytes to a line, but many write an address and 16. A dump of slotctl's own has
 * 15 after the first, so it is never in doubt.
 */
static bool column_may_be_addresses(const struct first_column *column)
{
	bool several = column->rows > 1;

	if (column->rows == 0 || column->unlike)
		return false;
	if (column->row_size == ROW_SIZE || column->row_size == 2 * ROW_SIZE)
		return !column->unaligned || (several && !column->unsorted);
	if (column->row_size == 4 || column->row_size == 8)
		return several && !column->uneven;
	return column->rows > 2 && !column->uneven && column->row_size > 0 &&
	       column->row_size != ROW_SIZE - 1;
}

/* hex_parse() takes hyphens for separators, so such a byte would just vanish. */
static bool has_missing_byte(const char *line, size_t length)
{
	for (size_t i = 0; i + 2 <= length; i++)
		if (strspn(line + i, "-") == 2 && (i == 0 || line[i - 1] != '-'))
			return true;
	return false;
}

static bool bare_read(struct hex_file *file, const struct lines *lines)
{
	struct first_column column = { 0 };

	for (size_t i = 0; i < lines->count; i++) {
		const char *line = lines->list[i];
		size_t length = length_before_comment(line), size;
		char problem[HEX_PROBLEM_SIZE];

		if (has_missing_byte(line, length))
			return hex_file_refuse(file, i + 1,
			                       "'--' stands for a byte that is not known");
		if (!hex_parse(line, length, file->bytes + file->size, &size, problem))
			return hex_file_refuse(file, i + 1, "%s", problem);
		if (size > 0)
			column_add(&column, i + 1, line, size);
		file->size += size;
	}
	if (column.counting_line || column_may_be_addresses(&column))
		return hex_file_refuse(
			file, column.counting_line ? column.counting_line : column.first_line,
			"it may start with an address or with data; put a colon after "
			"each address, or write 16 bytes to a line");
	return true;
}

/* ---- Files ---- */

static bool lines_read(struct hex_file *file, const struct lines *lines, size_t max_size)
{
	if (hex_records_detect(lines))
		return hex_records_read(file, lines);
	if (hex_rows_detect(lines))
		return hex_rows_read(file, lines, max_size);
	return array_unwrap(file, lines) && bare_read(file, lines);
}

bool hex_file_read(struct hex_file *file, const void *content, size_t content_size, size_t max_size)
{
	struct lines lines;
	char *text = NULL;
	size_t length;
	bool good;

	*file = (struct hex_file){ 0 };
	if (text_decode(content, content_size, &text) == -EILSEQ)
		return hex_file_refuse(file, 0, "it is not text");
	length = strlen(must(text));
	file->capacity = length / 2 + 1 + max_size;
	file->bytes = must(malloc(file->capacity));
	file->missing = must(calloc(file->capacity, sizeof(*file->missing)));
	lines = lines_split(text);
	good = lines_read(file, &lines, max_size);
	free(lines.list);
	free_secret(text, length);
	return good;
}

void hex_file_done(struct hex_file *file)
{
	free_secret(file->bytes, file->capacity);
	free(file->missing);
	*file = (struct hex_file){ 0 };
}

/* Whether most of the text is groups of hex digits, and none of it is plainly binary. */
static bool is_mostly_hex(const char *text)
{
	size_t digits = 0, others = 0;

	for (const char *at = text; *at;) {
		size_t count = strspn(at, HEX_DIGITS);
		unsigned char character = *at;

		if (character == 0xFF || (iscntrl(character) && !isspace(character)))
			return false;
		digits += count > 1 ? count : 0;
		others += count == 1 || (count == 0 && isalnum(character));
		at += count ? count : 1;
	}
	return digits >= LIKELY_DIGITS_MIN && digits > 2 * others;
}

bool hex_file_is_likely(const void *content, size_t content_size)
{
	AUTO_STRING text = NULL;
	struct hex_file file;
	bool parses =
		hex_file_read(&file, content, content_size, LARGEST_CHIP_SIZE) && file.size > 0;

	hex_file_done(&file);
	return parses || (text_decode(content, content_size, &text) == 0 && is_mostly_hex(text));
}

char *hex_file_format(const uint8_t *bytes, size_t size)
{
	char *text = must(calloc(1, 3 * size + 1));

	for (size_t i = 0; i < size; i++)
		sprintf(text + 3 * i, "%02X%c", bytes[i],
		        (i + 1) % ROW_SIZE == 0 || i + 1 == size ? '\n' : ' ');
	return text;
}
