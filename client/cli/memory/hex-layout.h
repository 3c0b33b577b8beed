/* What the parsers for the layouts of hex text share. */
#pragma once

#include <stdio.h>
#include <string.h>

#include "memory/hex-file.h"

/* No chip is larger. */
#define LARGEST_CHIP_SIZE 0x20000
#define BLANKS " \t"
#define HEX_DIGITS "0123456789ABCDEFabcdef"

/* The lines of a file, without their ends and outer blanks. Line N is list[N - 1]. */
struct lines {
	char **list;
	size_t count;
};

/* Records the problem and its line, and evaluates to false. */
#define hex_file_refuse(file, line, ...)                                                           \
	((file)->error_line = (line),                                                              \
	 snprintf((file)->problem, sizeof((file)->problem), __VA_ARGS__), false)

/* Whether nothing but perhaps a comment is left of the line. */
static inline bool line_ends_at(const char *text)
{
	return !*text || *text == '#' || strncmp(text, "//", 2) == 0;
}

/* hex-rows.c: rows that start with an address */
bool hex_rows_detect(const struct lines *lines);
bool hex_rows_read(struct hex_file *file, const struct lines *lines, size_t max_size);

/* hex-records.c: Intel HEX and Motorola S-records */
bool hex_records_detect(const struct lines *lines);
bool hex_records_read(struct hex_file *file, const struct lines *lines);
