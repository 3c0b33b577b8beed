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

/* Evidence on whether the first group of digits on each line is an address. */
struct first_column {
	size_t first_line;
	size_t rows;
	size_t row_size; /* The first line's bytes, without that group. */
	size_t last_size;
	unsigned long last;
	bool unlike;    /* The lines differ in length, or a group is too wide for an address. */
	bool unaligned; /* A group is no multiple of 16. */
	bool unsorted;  /* A group is not above the one before it. */
	bool uneven;    /* A group is not the one before it plus `row_size`. */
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
		column->unsorted |= value <= column->last;
		column->uneven |= value != column->last + column->row_size;
	}
	column->unlike |= width > 4 || size - width > column->row_size;
	column->unaligned |= value % ROW_SIZE != 0;
	column->last = value;
	column->last_size = size - width;
}

/*
 * Nobody writes 17 bytes of data to a line, but many tools write an address and 16 bytes. slotctl's
 * own bare hex has 15 bytes after the first, so it is never mistaken for that.
 */
static bool column_may_be_addresses(const struct first_column *column)
{
	bool several = column->rows > 1;

	if (column->rows == 0 || column->unlike)
		return false;
	if (column->row_size == ROW_SIZE || column->row_size == 2 * ROW_SIZE)
		return !column->unaligned || (several && !column->unsorted);
	return column->rows > 2 && !column->uneven && column->row_size > 0 &&
	       column->row_size != ROW_SIZE - 1;
}

static uint32_t number_at(const uint8_t *bytes, size_t size, bool decimal)
{
	uint32_t number = 0;

	for (size_t i = 0; i < size; i++)
		number = decimal ? number * 100 + (bytes[i] >> 4) * 10 + (bytes[i] & 0x0F)
		                 : number << 8 | bytes[i];
	return number;
}

/*
 * Whether two lines look like rows of 4, 8, 16 or 32 bytes, with an address or a block's number at
 * either end. The second line's bytes follow the first's.
 */
static bool lines_count_up(const uint8_t *first, size_t size, size_t next_size)
{
	const uint8_t *next = first + size;

	for (size_t row = 4; row <= 2 * ROW_SIZE; row *= 2) {
		size_t width = size - row;

		if (size <= row || width > 4 || width == row || next_size <= width ||
		    next_size > size)
			continue;
		for (int way = 0; way < 4; way++) {
			bool decimal = way & 1, at_end = way & 2;
			uint32_t step =
				number_at(next + (at_end ? next_size - width : 0), width, decimal) -
				number_at(first + (at_end ? row : 0), width, decimal);

			if (step == row || (step == 1 && !at_end))
				return true;
		}
	}
	return false;
}

/* "00 10: 0C 0D" has an address of two bytes. */
static bool has_lone_colon(const char *line, size_t length)
{
	const char *colon = memchr(line, ':', length);

	return colon && colon + 2 < line + length && colon[1] == ' ' &&
	       !memchr(colon + 1, ':', line + length - colon - 1) &&
	       memchr(line, ' ', colon - line);
}

/* hex_parse() takes hyphens for separators, so such a byte would just vanish. */
static bool has_missing_byte(const char *line, size_t length)
{
	for (size_t i = 0; i + 2 <= length; i++)
		if (strspn(line + i, "-") == 2 && (i == 0 || line[i - 1] != '-'))
			return true;
	return false;
}

static bool refuse_addresses(struct hex_file *file, size_t line)
{
	return hex_file_refuse(file, line,
	                       "it may hold an address, or only data; write each address as in "
	                       "'0010: ', or 16 bare bytes to a line");
}

static bool bare_read(struct hex_file *file, const struct lines *lines)
{
	size_t last_line = 0, last_size = 0, counting_line = 0, counting = 0;
	struct first_column column = { 0 };

	for (size_t i = 0; i < lines->count; i++) {
		const char *line = lines->list[i];
		size_t length = length_before_comment(line), size;
		uint8_t *bytes = file->bytes + file->size;
		char problem[HEX_PROBLEM_SIZE];

		if (has_missing_byte(line, length))
			return hex_file_refuse(file, i + 1,
			                       "'--' stands for a byte that is not known");
		if (!hex_parse(line, length, bytes, &size, problem))
			return hex_file_refuse(file, i + 1, "%s", problem);
		if (has_lone_colon(line, length))
			return refuse_addresses(file, i + 1);
		if (size == 0)
			continue;
		if (lines_count_up(bytes - last_size, last_size, size) && counting++ == 0)
			counting_line = last_line;
		column_add(&column, i + 1, line, size);
		file->size += size;
		last_line = i + 1;
		last_size = size;
	}
	/* Among many lines of data, a few count up by chance. */
	if (counting && 2 * counting + 1 >= column.rows)
		return refuse_addresses(file, counting_line);
	return !column_may_be_addresses(&column) || refuse_addresses(file, column.first_line);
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
