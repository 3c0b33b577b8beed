/* Takes one row of a dump apart. The hard part is the text column, which may look like hex. */
#include "memory/hex-row.h"

#include <ctype.h>
#include <stdlib.h>

#define ADDRESS_DIGITS_MAX 16
#define SEPARATORS BLANKS ",;"

struct group {
	const char *digits;
	size_t count;
	bool missing;
	const char *end;
};

static struct group group_at(const char *text)
{
	struct group group = { text + (strncasecmp(text, "0x", 2) == 0 ? 2 : *text == '$') };

	/* slotctl writes "--" for a hidden byte, and i2cdump "XX" for one that failed. */
	group.missing = strspn(text, "-") == 2 || strspn(text, "X") == 2 || strspn(text, "?") == 2;
	group.count = group.missing ? 2 : strspn(group.digits, HEX_DIGITS);
	group.end = group.digits + group.count;
	group.end += *group.end == 'h' || *group.end == 'H';
	if (isalnum((unsigned char)*group.end))
		group.count = 0;
	return group;
}

/* slotctl marks a protected byte with "*", and some tools part a row's halves with "-". */
static const char *skip_separators(const char *text)
{
	text += *text == '*' || *text == ':';
	text += strspn(text, SEPARATORS);
	return strspn(text, "-") == 1 && group_at(text + 1 + strspn(text + 1, BLANKS)).count == 2
	               ? text + 1 + strspn(text + 1, BLANKS)
	               : text;
}

static size_t width_of_blanks(const char *text)
{
	size_t length = strspn(text, BLANKS);

	return memchr(text, '\t', length) ? length + 1 : length;
}

static enum row_mark mark_of(const struct row *row, char sign, struct group first,
                             struct group second)
{
	/* "00: 1A: 2B" and "00:1A" are bare hex. */
	if (sign == ':')
		return *first.end != ':' && (row->gap > 0 || second.count) ? MARK_SIGN : MARK_NONE;
	if (sign)
		return MARK_SIGN;
	if (strtoull(row->address, NULL, 16) >= LARGEST_CHIP_SIZE && row->address[0] != '0')
		return MARK_NONE;
	if (row->address_digits > first.count && (!second.count || second.count == first.count))
		return row->address[0] == '0' && (second.count || row->gap > 1) ? MARK_ZEROS
		                                                                : MARK_WIDTH;
	return second.count && row->gap > 1 && row->gap > width_of_blanks(first.end) ? MARK_GAP
	                                                                             : MARK_NONE;
}

struct row row_split(const char *line)
{
	struct group address, first, second;
	struct row row = { 0 };
	const char *at = line;
	char sign = '\0';

	/* The Proxmark's client starts each line with "[=]" or "[+]". */
	if (strncmp(at, "[=]", 3) == 0 || strncmp(at, "[+]", 3) == 0)
		at += 3;
	at += strspn(at, BLANKS "[|");
	address = group_at(at);
	if (!address.count || address.missing || address.count > ADDRESS_DIGITS_MAX)
		return row;
	at = address.end + strspn(address.end, BLANKS);
	if (*at && strchr(":|]", *at))
		sign = *at;
	at = sign ? at + strspn(at, ":|]") : address.end;

	row.address = address.digits;
	row.address_digits = address.count;
	row.gap = width_of_blanks(at);
	row.data = at + strspn(at, SEPARATORS);
	first = group_at(row.data);
	second = group_at(skip_separators(first.end));
	row.group_digits = first.count;
	row.has_second_group = first.count && second.count;
	if (first.count)
		row.mark = mark_of(&row, sign, first, second);
	return row;
}

/* ---- The text column ---- */

static const char *next_character(const char *text)
{
	if ((unsigned char)*text++ >= 0xC0)
		while (((unsigned char)*text & 0xC0) == 0x80)
			text++;
	return text;
}

static size_t count_characters(const char *text)
{
	size_t count = 0;

	for (; *text; text = next_character(text))
		count++;
	return count;
}

/* Whether the text shows the bytes from `first` on, or with `swap` each pair of them in reverse. */
static bool text_shows_from(const char *text, const struct row_bytes *row, size_t first, bool swap)
{
	for (size_t i = first; i < row->count; i++) {
		uint8_t byte = row->bytes[swap && (i ^ 1) < row->count ? i ^ 1 : i];
		unsigned char shown = *text;

		if (!shown && byte == ' ')
			continue;
		if (!shown ||
		    (byte > ' ' && byte < 0x7F ? shown != byte : shown < 0x80 && isalnum(shown)))
			return false;
		text = next_character(text);
	}
	return !*text;
}

/* Blanks at either end are lost among those around the column, unless they are shown as dots. */
static bool text_shows(const char *text, const struct row_bytes *row, bool swap)
{
	size_t blanks = 0;

	while (blanks < row->count && row->bytes[blanks] == ' ')
		blanks++;
	return text_shows_from(text, row, blanks, swap) || text_shows_from(text, row, 0, swap);
}

/* A bar or ">" opens the text, unless it only parts the row's halves. */
static bool opens_text(const char *text, const struct row_bytes *row)
{
	const char *inside;

	if (*text != '|' && *text != '>')
		return false;
	inside = text + 1 + strspn(text + 1, BLANKS);
	return *text == '>' || inside == text + 1 || group_at(inside).count != 2 ||
	       text[strlen(text) - 1] == '|' || text_shows(inside, row, false);
}

/*
 * People edit the hex and leave the text, so its length must do where it does not match. But after
 * eight bytes and a wide gap, three more look just like that.
 */
static bool is_text(const char *text, const struct row_bytes *row, size_t gap, size_t inner_gap)
{
	if (gap > 1 && text_shows(text, row, false))
		return true;
	if (row->count == 8 && gap == 2 && group_at(text).count == 2 && strlen(text) == 8 &&
	    text[2] == ' ' && text[5] == ' ')
		return false;
	return gap > inner_gap && count_characters(text) == row->count;
}

/* ---- The bytes ---- */

static const char *check_groups(const struct row *row)
{
	size_t digits = row->group_digits;

	if (digits % 2 || digits == 6)
		return "its groups are not bytes in hex; with od, use -Ax -tx1";
	/* hexdump and od swap the bytes of words, and xxd -e those of longer groups. */
	if (row->has_second_group && (digits > 4 || (digits == 4 && row->mark != MARK_SIGN)))
		return "the order of the bytes within its words is not known; dump single bytes, "
		       "as "
		       "with hexdump -C";
	return NULL;
}

static void add_group(struct row_bytes *row, struct group group)
{
	for (size_t i = 0; i < group.count; i += 2) {
		const char pair[] = { group.digits[i], group.digits[i + 1], '\0' };

		row->missing[row->count] = group.missing;
		row->bytes[row->count++] = group.missing ? 0 : strtoul(pair, NULL, 16);
	}
}

const char *row_read(const struct row *row, struct row_bytes *ret)
{
	const char *problem = check_groups(row), *at = row->data;
	size_t inner_gap = row->gap + 1; /* until the first two groups show it */

	ret->count = ret->text_length = 0;
	while (!problem && !line_ends_at(at)) {
		struct group group = group_at(at);
		size_t starred = *group.end == '*';
		size_t gap = starred + width_of_blanks(group.end + starred);
		const char *rest = group.end + starred + strspn(group.end + starred, BLANKS);

		if (!group.count || group.count % 2 || group.count > row->group_digits)
			return "it holds something that is neither a byte in hex nor those bytes "
			       "as text";
		if (ret->count + group.count / 2 > ROW_BYTES_MAX)
			return "it is too long for a row with an address";
		add_group(ret, group);

		if (opens_text(rest, ret)) {
			ret->text_length = strlen(rest + 1) - 1;
			break;
		}
		if (row->group_digits == 4 && gap > 1 && !text_shows(rest, ret, false) &&
		    text_shows(rest, ret, true))
			return "its text shows that the bytes of each word are swapped; dump "
			       "single bytes";
		if (is_text(rest, ret, gap, inner_gap))
			break;
		if (at == row->data)
			inner_gap = gap;
		at = skip_separators(*rest == '|' ? rest + 1 : group.end);
	}
	return problem;
}
