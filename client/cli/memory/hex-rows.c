/*
 * Reads dumps whose rows start with an address: those of slotctl, xxd, hexdump -C, od, i2cdump, hex
 * editors and card tools. Each address must be the one that follows the row before.
 */
#include <stdlib.h>

#include "memory/hex-row.h"

#define FULL_ROW 16
/* od writes addresses of this width, in octal unless it is told otherwise. */
#define OD_ADDRESS_DIGITS 7
#define CELL_WIDTH 3

/* One attempt to read the file, with addresses in one radix. */
struct reading {
	struct hex_file *file;
	const struct lines *lines;
	size_t max_size;
	int radix;
	size_t last_size;   /* of the row before */
	size_t repeat_line; /* of a "*" that waits for the next address */
	struct row_bytes row;
};

/* ---- Lines that hold no data ---- */

/* A line that numbers the columns: "Offset 00 01 02 ... 0F Text". */
static bool is_ruler(const char *line)
{
	unsigned long next = 0;

	while (*line && next < 8) {
		char *end;
		unsigned long number = strtoul(line, &end, 16);
		size_t length = strcspn(line, BLANKS ",;|");

		if (end == line + length && number == next && length > 0)
			next++;
		else if (next > 0)
			return false;
		line += length;
		line += strspn(line, BLANKS ",;|");
	}
	return next == 8;
}

static bool is_decoration(const char *line)
{
	return line_ends_at(line) || !line[strspn(line, BLANKS "-=+|_[],;")];
}

/*
 * Whether a line before the first row is a title. A line with bytes in it is none, since it may be
 * a row with a typing error.
 */
static bool is_title(const char *line)
{
	struct row row = row_split(line);
	size_t groups = 0;

	if (row.mark == MARK_NONE && is_ruler(line))
		return true;
	for (; *line; line += strspn(line, BLANKS)) {
		size_t length = strcspn(line, BLANKS);

		groups += length % 2 == 0 && strspn(line, HEX_DIGITS) == length;
		line += length;
	}
	return !row.group_digits && groups < 3;
}

static size_t find_first_row(const struct lines *lines)
{
	size_t i = 0;

	while (i < lines->count && (is_decoration(lines->list[i]) || is_title(lines->list[i])))
		i++;
	return i;
}

/* ---- Telling addresses from data ---- */

bool hex_rows_detect(const struct lines *lines)
{
	size_t marked = 0, unmarked = 0;
	struct row last = { 0 };

	for (size_t i = find_first_row(lines); i < lines->count; i++) {
		struct row row = row_split(lines->list[i]);

		if (row.mark >= MARK_ZEROS)
			return true;
		/* od ends with the next address alone. */
		if (last.mark == MARK_WIDTH && row.address_digits == last.address_digits &&
		    row.address[0] == '0' && !*row.data)
			return true;
		if (!row.has_second_group && (marked || !row.group_digits))
			continue;
		marked += row.mark != MARK_NONE;
		unmarked += row.mark == MARK_NONE;
		last = row;
	}
	/* A lone row like "1A2B 3C 4D" is data. check_lone_row() judges the other lone rows. */
	if (marked == 1 && last.mark == MARK_WIDTH &&
	    (!last.has_second_group || strtoul(last.address, NULL, 16) % FULL_ROW))
		return false;
	return marked > unmarked;
}

/* ---- Reading ---- */

/*
 * A dump that starts in the middle of a row leaves that row's first cells blank. This function
 * counts them by comparing the row with the next one. A lone row of slotctl's display is known by
 * its text column, which has room for all 16 bytes. Returns false if the count is unclear.
 */
static bool count_blank_cells(const struct reading *reading, size_t index, size_t *ret_cells)
{
	struct row row = row_split(reading->lines->list[index]), next = { 0 };
	bool is_alone;

	while (!next.address_digits && ++index < reading->lines->count)
		next = row_split(reading->lines->list[index]);
	is_alone = !next.group_digits;
	if (is_alone)
		next.gap = reading->row.text_length == FULL_ROW ? 2 : row.gap;
	*ret_cells = row.gap > next.gap && (row.gap - next.gap) % CELL_WIDTH == 0
	                     ? (row.gap - next.gap) / CELL_WIDTH
	                     : 0;
	return !is_alone || *ret_cells || row.gap <= CELL_WIDTH || reading->row.count >= FULL_ROW;
}

static bool begin(struct reading *reading, size_t index, uint32_t address)
{
	size_t cells;

	if (!count_blank_cells(reading, index, &cells))
		return hex_file_refuse(
			reading->file, index + 1,
			"it is not clear at which address its first byte stands; give "
			"that address, with one blank after it");
	reading->file->address_line = index + 1;
	reading->file->address = address + cells;
	return true;
}

/* "*" says that the row before it repeats up to the next address. */
static bool reach(struct reading *reading, size_t line, uint32_t address)
{
	struct hex_file *file = reading->file;
	size_t step = reading->last_size;

	while (reading->repeat_line && file->address + file->size + step <= address) {
		if (file->size + step > reading->max_size)
			return hex_file_refuse(file, line, "its address lies beyond the chip");
		memcpy(file->bytes + file->size, file->bytes + file->size - step, step);
		memcpy(file->missing + file->size, file->missing + file->size - step,
		       step * sizeof(*file->missing));
		file->size += step;
	}
	reading->repeat_line = 0;
	return address == file->address + file->size ||
	       hex_file_refuse(
		       file, line,
		       "it starts with the address 0x%X, where 0x%zX should follow; mend the "
		       "file, or write each run of bytes by itself",
		       address, file->address + file->size);
}

static bool take_row(struct reading *reading, size_t index)
{
	struct row row = row_split(reading->lines->list[index]);
	struct hex_file *file = reading->file;
	unsigned long long address;
	const char *problem;
	char *end;

	if (!row.address_digits)
		return hex_file_refuse(file, index + 1,
		                       "it does not start with an address, as the other lines do");
	address = strtoull(row.address, &end, reading->radix);
	if (end != row.address + row.address_digits || address > UINT32_MAX / 2)
		return hex_file_refuse(file, index + 1,
		                       "what it starts with is no address on a chip");
	problem = row_read(&row, &reading->row);
	if (problem)
		return hex_file_refuse(file, index + 1, "%s", problem);
	if (row.last_address &&
	    strtoull(row.last_address, NULL, reading->radix) + 1 != address + reading->row.count)
		return hex_file_refuse(file, index + 1,
		                       "its %zu bytes do not fill its range of addresses",
		                       reading->row.count);
	if (file->address_line ? !reach(reading, index + 1, address)
	                       : !begin(reading, index, address))
		return false;

	for (size_t i = 0; i < reading->row.count; i++) {
		file->missing[file->size] = reading->row.missing[i] ? index + 1 : 0;
		file->bytes[file->size++] = reading->row.bytes[i];
	}
	reading->last_size = reading->row.count;
	return true;
}

/*
 * A lone row has no second address against which to check its first. If the address is only weakly
 * marked, the row must therefore have 16 bytes and start at a multiple of 16.
 */
static bool check_lone_row(const struct reading *reading, size_t rows)
{
	struct hex_file *file = reading->file;

	if (rows != 1 ||
	    row_split(reading->lines->list[file->address_line - 1]).mark >= MARK_ZEROS ||
	    (file->size == FULL_ROW && file->address % FULL_ROW == 0))
		return true;
	return hex_file_refuse(file, file->address_line,
	                       "it may start with an address or with data; put a colon after an "
	                       "address, or space the bytes evenly");
}

static bool read_in_radix(struct reading *reading, int radix)
{
	const struct lines *lines = reading->lines;
	struct hex_file *file = reading->file;
	size_t rows = 0;

	reading->radix = radix;
	file->size = file->address_line = reading->last_size = reading->repeat_line = 0;
	for (size_t i = find_first_row(lines); i < lines->count; i++) {
		if (strcmp(lines->list[i], "*") == 0 && reading->last_size) {
			reading->repeat_line = i + 1;
		} else if (!is_decoration(lines->list[i])) {
			if (!take_row(reading, i))
				return false;
			rows++;
		}
	}
	if (reading->repeat_line)
		return hex_file_refuse(file, reading->repeat_line,
		                       "no address follows to say how often the row repeats");
	return check_lone_row(reading, rows);
}

/*
 * Other tools' addresses are taken as hex unless they do not fit. od's default is octal, and octal
 * addresses often fit as decimal too. The file is refused if those two readings differ.
 */
static bool read_od(struct reading *reading)
{
	struct hex_file *file = reading->file;
	bool decimal = read_in_radix(reading, 10);
	size_t address = file->address, size = file->size;

	if (!read_in_radix(reading, 8))
		return (decimal && read_in_radix(reading, 10)) || read_in_radix(reading, 16) ||
		       read_in_radix(reading, 8);
	return !decimal || (address == file->address && size == file->size) ||
	       hex_file_refuse(file, file->address_line,
	                       "its addresses may be octal or decimal; with od, use -Ax -tx1");
}

bool hex_rows_read(struct hex_file *file, const struct lines *lines, size_t max_size)
{
	struct reading reading = { file, lines, max_size };
	struct row first = row_split(lines->list[find_first_row(lines)]);
	bool good;

	/* If all fail, the likeliest radix is tried once more, so that its message is shown. */
	if (first.address_digits == OD_ADDRESS_DIGITS && first.mark != MARK_SIGN)
		good = read_od(&reading);
	else
		good = read_in_radix(&reading, 16) || read_in_radix(&reading, 10) ||
		       read_in_radix(&reading, 16);
	explicit_bzero(&reading.row, sizeof(reading.row));
	return good;
}
