/* Results on standard output, as JSON or as tables. Text from outside is made printable here. */
#pragma once

#include <jansson.h>

#include "slotd.h"

/* None of these returns NULL. */
json_t *json_text(const char *text);
json_t *json_text_or_null(const char *text); /* null for "" */
json_t *json_hex(const uint8_t *bytes, size_t size);
json_t *json_time(uint64_t time_us);
json_t *json_holder(const struct slotd_holder *holder); /* null for NULL */

/* Prints one flushed line, and takes the value over. */
void json_print(json_t *value);

/* These return malloc'd strings. */
char *time_format(uint64_t time_us); /* Local time, to the millisecond. */
char *duration_format(uint64_t ms);

/* Prints bytes in rows of 16, the first behind the prefix and the others under it. */
void hex_print(const char *prefix, const uint8_t *bytes, size_t size);

#define TABLE_COLUMNS_MAX 8

/* Starts as { .columns = N }. */
struct table {
	size_t columns;
	char **cells;
	size_t count;
};

/* Adds the next cell, row by row. */
__attribute__((format(printf, 2, 3))) void table_cell(struct table *table, const char *format, ...);
/* Adds a row from as many strings as there are columns. */
void table_row(struct table *table, ...);
/* Prints the table with its columns aligned, and empties it. */
void table_print(struct table *table);
