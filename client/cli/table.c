/* Collects cells, and prints them in aligned columns. */
#include "table.h"

#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>

#include "util.h"

void table_cell(struct table *table, const char *format, ...)
{
	va_list arguments;

	table->cells = must(reallocarray(table->cells, table->count + 1, sizeof(*table->cells)));
	va_start(arguments, format);
	table->cells[table->count++] = string_format_printable(format, arguments);
	va_end(arguments);
}

void table_row(struct table *table, ...)
{
	va_list arguments;

	va_start(arguments, table);
	for (size_t i = 0; i < table->columns; i++)
		table_cell(table, "%s", va_arg(arguments, const char *));
	va_end(arguments);
}

static size_t character_count(const char *text)
{
	size_t count = 0;

	for (; *text; text++)
		count += (*text & 0xC0) != 0x80;
	return count;
}

void table_print(struct table *table)
{
	size_t widths[TABLE_COLUMNS_MAX] = { 0 };
	size_t padding = 0;

	for (size_t i = 0; i < table->count; i++)
		if (widths[i % table->columns] < character_count(table->cells[i]))
			widths[i % table->columns] = character_count(table->cells[i]);

	for (size_t i = 0; i < table->count; i++) {
		char *cell = table->cells[i];

		/* Padding is printed only before more text, so that no line ends in spaces. */
		if (*cell) {
			printf("%*s%s", (int)padding, "", cell);
			padding = 0;
		}
		padding += widths[i % table->columns] - character_count(cell) + 2;
		if ((i + 1) % table->columns == 0) {
			putchar('\n');
			padding = 0;
		}
		free(cell);
	}
	free(table->cells);
	*table = (struct table){ .columns = table->columns };
}
