/* Tables on standard output. Text from outside is made printable here. */
#pragma once

#include <stddef.h>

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
