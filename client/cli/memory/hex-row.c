/* Takes one row of a dump apart. The hard part is the text column, which may look like hex. */
#include "memory/hex-row.h"

#include <ctype.h>
#include <stdlib.h>

#define ADDRESS_DIGITS_MAX 16
#define HALF_ROW 8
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
	if (sign || row->last_address)
		return MARK_SIGN;
	if (strtoull(row->address, NULL, 16) >= LARGEST_CHIP_SIZE && row->address[0] != '0')
		return MARK_NONE;
	if (row->address_digits > first.count && (!second.count || second.count == first.count))
		return row->address[0] == '0' && (second.count || row->gap > 1) ? MARK_ZEROS
		                                                                : MARK_WIDTH;
	return second.count && row->gap > 1 && row->gap > width_of_blanks(first.end) ? MARK_GAP
	                                                                             : MARK_NONE;
}

/*
 * Reads the end of a range of addresses, as in "00-0F: ..." or "00 - 0F  ...". Returns the text
 * after the range, or after the address if there is no range.
 */
static const char *take_range_end(struct row *row, struct group address)
{
	const char *at = address.end + strspn(address.end, BLANKS);
	struct group last;

	if (*at != '-')
		return address.end;
	last = group_at(at + 1 + strspn(at + 1, BLANKS));
	at = last.end + strspn(last.end, BLANKS);
	if (last.count != address.count || last.missing ||
	    !(*at == ':' || *at == '|' ||
	      (width_of_blanks(last.end) > 1 && group_at(at).count == 2 &&
	       group_at(at).end[0] == ' ')))
		return address.end;
	row->last_address = last.digits;
	return last.end;
}

struct row row_split(const char *line)
{
	struct group address, first, second;
	struct row row = { 0 };
	const char *at = line, *after;
	char sign = '\0';

	/* The Proxmark's client starts each line with "[=]" or "[+]". */
	if (strncmp(at, "[=]", 3) == 0 || strncmp(at, "[+]", 3) == 0)
		at += 3;
	at += strspn(at, BLANKS "[|");
	address = group_at(at);
	if (!address.count || address.missing || address.count > ADDRESS_DIGITS_MAX)
		return row;
	at = take_range_end(&row, address);
	after = at + strspn(at, BLANKS);
	if (*after && strchr(":|]", *after)) {
		sign = *after;
		at = after + strspn(after, ":|]");
	} else if (address.count > 2 && strncmp(at, " - ", 3) == 0) {
		/* OpenSSL writes "0010 - 0c 0d". */
		sign = '-';
		at += 2;
	}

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

/*
 * Spaces at either end of the text column cannot be told from the blanks around it, unless the tool
 * shows them as dots. So the text may match with or without the row's leading spaces.
 */
static bool text_shows(const char *text, const struct row_bytes *row, bool swap)
{
	size_t blanks = 0;

	while (blanks < row->count && row->bytes[blanks] == ' ')
		blanks++;
	return text_shows_from(text, row, blanks, swap) || text_shows_from(text, row, 0, swap);
}

/* Whether the text could as well be more bytes, perhaps with one typing error. */
static bool looks_like_hex(const char *text)
{
	size_t digits = 0, others = 0;

	for (; *text; text++) {
		digits += isxdigit((unsigned char)*text) != 0;
		others += !isxdigit((unsigned char)*text) && !strchr(SEPARATORS "|", *text);
	}
	return digits >= 2 && (others == 0 || (others == 1 && digits > 2));
}

enum tail {
	TAIL_DATA,
	TAIL_TEXT,
	TAIL_UNCLEAR,
};

/* A bar or ">" opens the text, unless it only parts the row's halves. */
static enum tail judge_enclosed(const char *text, const struct row_bytes *row)
{
	const char *inside = text + 1 + strspn(text + 1, BLANKS);
	size_t length = strlen(inside);
	char bare[4 * ROW_BYTES_MAX];

	length -= length > 0 && strchr("|<", inside[length - 1]);
	while (length > 0 && inside[length - 1] == ' ')
		length--;
	snprintf(bare, sizeof(bare), "%.*s", (int)length, inside);
	if (text_shows(bare, row, false) || text_shows(inside, row, false) || !looks_like_hex(bare))
		return TAIL_TEXT;
	return *text == '|' && inside > text + 1 && group_at(inside).count == 2 ? TAIL_DATA
	                                                                        : TAIL_UNCLEAR;
}

/*
 * Decides whether the rest of the line is more bytes or the text column. People edit the hex and
 * leave the text, so the text need not match the bytes.
 */
static enum tail judge_tail(const char *text, const struct row_bytes *row, size_t gap,
                            size_t inner_gap)
{
	bool may_be_hex = looks_like_hex(text);

	if (gap > 0 && text_shows(text, row, false) &&
	    (gap > 1 || !may_be_hex || row->count >= HALF_ROW))
		return TAIL_TEXT;
	if (*text == '|' || *text == '>')
		return judge_enclosed(text, row);
	if (gap <= inner_gap || count_characters(text) != row->count)
		return TAIL_DATA;
	if (!may_be_hex)
		return TAIL_TEXT;
	/* Many tools leave a wider gap in the middle of a row. */
	return row->count == HALF_ROW && gap == 2 && group_at(text).count == 2 ? TAIL_DATA
	                                                                       : TAIL_UNCLEAR;
}

/* ---- The bytes ---- */

static const char *check_groups(const struct row *row)
{
	size_t digits = row->group_digits;

	if (digits % 2 || digits == 6)
		return "its groups are not bytes in hex; with od, use -Ax -tx1";
	/* hexdump and od swap the bytes of words, and xxd -e those of longer groups. */
	if (row->has_second_group && (digits > 4 || (digits == 4 && row->mark != MARK_SIGN)))
		return "the order of the bytes in its words is not known; dump with hexdump -C";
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
	size_t inner_gap = row->gap + 1; /* a guess, until two groups have been read */

	ret->count = ret->text_length = 0;
	while (!problem && !line_ends_at(at)) {
		struct group group = group_at(at);
		size_t starred = *group.end == '*';
		size_t gap = starred + width_of_blanks(group.end + starred);
		const char *rest = group.end + starred + strspn(group.end + starred, BLANKS);
		enum tail tail;

		if (!group.count || group.count % 2 || group.count > row->group_digits)
			return "it holds something that is neither a byte in hex nor those bytes "
			       "as text";
		if (ret->count + group.count / 2 > ROW_BYTES_MAX)
			return "it is too long for a row with an address";
		add_group(ret, group);

		if (row->group_digits == 4 && gap > 1 && !text_shows(rest, ret, false) &&
		    text_shows(rest, ret, true))
			return "its text shows that each word's bytes are swapped; dump single "
			       "bytes";
		tail = judge_tail(rest, ret, gap, inner_gap);
		if (tail == TAIL_UNCLEAR)
			return "its end may be more bytes or a column of text; space the bytes "
			       "evenly, or remove the text";
		if (tail == TAIL_TEXT) {
			ret->text_length = *rest == '|' ? strlen(rest + 1) - 1 : 0;
			break;
		}
		if (at == row->data)
			inner_gap = gap;
		at = skip_separators(*rest == '|' ? rest + 1 : group.end);
	}
	return problem;
}
