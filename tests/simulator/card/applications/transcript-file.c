/*
 * Reading a transcript: a text file of commands and their answers.
 *
 * Users keep these files, and what slotctl has printed in any release is one. A file of version 1
 * must therefore load the same way for ever.
 */
#include "card/applications/transcript-file.h"

#include <string.h>

#include "base/spec.h"
#include "base/text.h"
#include "card/apdu.h"
#include "card/atr.h"

#define FORMAT_NAME "slotsim-transcript"
#define FORMAT_VERSION 1
#define FILE_SIZE_MAX ((size_t)8 << 20)
#define ANSWER_MAX (APDU_NE_MAX + 2)
#define SEPARATORS " \t:,-"
#define HEX_DIGITS "0123456789ABCDEFabcdef"
#define LETTERS "ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz"
#define QUOTE_MAX 24

/* What the bytes of the next line would continue. */
enum part {
	PART_NONE,
	PART_ATR,
	PART_COMMAND,
	PART_RESET,
	PART_ANSWER,
};

struct parser {
	struct transcript *transcript;
	GHashTable *entries; /* by pattern */
	char **error;
	unsigned line;

	enum part part;
	unsigned first_line;       /* of the ATR or exchange that is being read */
	GString *command, *answer; /* in hex; a reset has no command */
};

static bool fail_at(struct parser *parser, unsigned line, const char *problem)
{
	return set_error(parser->error, "line %u: %s", line, problem);
}

/* The word may hold anything, so it is cut short and escaped. */
static bool fail_on_word(struct parser *parser, const char *word, const char *problem)
{
	g_autofree char *start = g_strndup(word, MIN(strcspn(word, " \t"), QUOTE_MAX));
	g_autofree char *quoted = g_strescape(start, NULL);

	return set_error(parser->error, "line %u: '%s' %s", parser->line, quoted, problem);
}

static bool add_word(struct parser *parser, const char *word, size_t length, GString *hex)
{
	const char *digits = word, *allowed = hex == parser->command ? HEX_DIGITS "?*" : HEX_DIGITS;
	bool half = false;

	if (length > 2 && g_ascii_strncasecmp(word, "0x", 2) == 0) {
		digits += 2;
		length -= 2;
	} else if (length > 1 && g_ascii_tolower(word[length - 1]) == 'h') {
		length--;
	}
	if (strspn(digits, allowed) < length)
		return fail_on_word(
			parser, word,
			hex == parser->command
				? "is not hex; write ?? for any byte and * for any bytes"
				: "is not hex; start a comment with #");
	for (size_t i = 0; i < length && !(half && digits[i] == '*'); i++) {
		half ^= digits[i] != '*';
		g_string_append_c(hex, g_ascii_toupper(digits[i]));
	}
	return !half || fail_on_word(parser, word, "has half a byte; a byte takes two digits");
}

static bool add_bytes(struct parser *parser, const char *text, GString *hex)
{
	for (size_t length; *(text += strspn(text, SEPARATORS)); text += length) {
		length = strcspn(text, SEPARATORS);
		if (!add_word(parser, text, length, hex))
			return false;
	}
	return true;
}

/* Prose starts with a word of three letters or more that is not hex, perhaps after "a" or "no". */
static bool is_prose(const char *text)
{
	size_t letters = strspn(text, LETTERS);

	if (letters > 0 && letters < 3 && text[letters] == ' ' && strspn(text, HEX_DIGITS) < 2) {
		text += letters + 1;
		letters = strspn(text, LETTERS);
	}
	return letters >= 3 && strspn(text, HEX_DIGITS "hH") < letters &&
	       !g_ascii_isdigit(text[letters]);
}

/*
 * slotctl explains a status word after it. Any bytes behind such a remark would be lost, so a
 * remark needs a wide gap before it, unless it follows just two bytes.
 */
static void cut_remark(char *text)
{
	unsigned digits = 0;

	for (char *at = text; *at;) {
		size_t gap = strspn(at, " \t");
		bool apart = gap > 1 || *at == '\t' || (gap == 1 && digits == 4);

		if (digits > 0 && apart && is_prose(at + gap)) {
			*at = '\0';
			return;
		}
		digits += g_ascii_isxdigit(*at);
		at += MAX(gap, 1);
	}
}

static void entry_free(void *data)
{
	struct transcript_entry *entry = data;

	g_free(entry->pattern);
	g_ptr_array_unref(entry->answers);
	g_free(entry);
}

static bool finish_exchange(struct parser *parser)
{
	const char *pattern = parser->command->str;
	struct transcript_entry *entry = g_hash_table_lookup(parser->entries, pattern);

	if (strchr(pattern, '*') != strrchr(pattern, '*'))
		return fail_at(parser, parser->first_line, "a command can have only one *");
	if (parser->answer->len == 0 || parser->answer->len / 2 > ANSWER_MAX)
		return fail_at(parser, parser->first_line, "the answer needs 1 to 65538 bytes");
	if (!entry) {
		entry = g_new(struct transcript_entry, 1);
		entry->pattern = g_strdup(pattern);
		entry->answers = g_ptr_array_new_with_free_func((GDestroyNotify)g_byte_array_unref);
		g_ptr_array_add(parser->transcript->entries, entry);
		g_hash_table_insert(parser->entries, entry->pattern, entry);
	}
	g_ptr_array_add(entry->answers, bytes_from_hex(parser->answer->str));
	return true;
}

static bool finish_atr(struct parser *parser, GByteArray **atr)
{
	if (parser->answer->len == 0 || parser->answer->len / 2 > ATR_SIZE_MAX)
		return fail_at(parser, parser->first_line,
		               "an ATR needs 1 to " G_STRINGIFY(ATR_SIZE_MAX) " bytes");
	if (!*atr)
		*atr = bytes_from_hex(parser->answer->str);
	return true;
}

static bool finish_part(struct parser *parser)
{
	switch (parser->part) {
	case PART_NONE:
		break;
	case PART_ATR:
		return finish_atr(parser, &parser->transcript->atr);
	case PART_COMMAND:
	case PART_RESET:
		return fail_at(parser, parser->first_line,
		               "the command has no answer; add a line such as '< 90 00'");
	case PART_ANSWER:
		return parser->command->len ? finish_exchange(parser)
		                            : finish_atr(parser, &parser->transcript->warm_atr);
	}
	return true;
}

static bool begin_part(struct parser *parser, enum part part)
{
	if (!finish_part(parser))
		return false;
	parser->part = part;
	parser->first_line = parser->line;
	g_string_truncate(parser->command, 0);
	g_string_truncate(parser->answer, 0);
	return true;
}

static bool take_version(struct parser *parser, const char *text)
{
	guint64 version;

	if (!g_ascii_string_to_unsigned(text, 10, 1, UINT32_MAX, &version, NULL))
		return fail_at(parser, parser->line, "write the version as '" FORMAT_NAME " 1'");
	if (version > FORMAT_VERSION)
		return fail_at(parser, parser->line, "this version needs a later slotsim");
	return begin_part(parser, PART_NONE);
}

static bool take_atr(struct parser *parser, const char *text)
{
	if (!begin_part(parser, PART_ATR))
		return false;
	if (parser->transcript->atr)
		return fail_at(parser, parser->line, "the file has an ATR already");
	return add_bytes(parser, text, parser->answer);
}

static bool take_command(struct parser *parser, char *text)
{
	if (g_ascii_strcasecmp(g_strchug(text), "reset") == 0)
		return begin_part(parser, PART_RESET);
	return begin_part(parser, PART_COMMAND) && add_bytes(parser, text, parser->command) &&
	       (parser->command->len > 0 || fail_at(parser, parser->line, "the command is empty"));
}

static bool take_answer(struct parser *parser, char *text)
{
	if (parser->part == PART_NONE || parser->part == PART_ATR)
		return fail_at(
			parser, parser->line,
			"the answer has no command; put a line that starts with > before it");
	parser->part = PART_ANSWER;
	cut_remark(text);
	return add_bytes(parser, text, parser->answer);
}

/* Returns what follows the keyword and any colon or equals sign, or NULL. */
static const char *after_keyword(const char *text, const char *keyword)
{
	size_t length = strlen(keyword);

	if (g_ascii_strncasecmp(text, keyword, length) != 0 || g_ascii_isalnum(text[length]))
		return NULL;
	return text + length + strspn(text + length, " \t:=");
}

static bool take_line(struct parser *parser, char *text)
{
	bool indented = *text == ' ' || *text == '\t';
	char *slashes = strstr(text, "//");
	const char *rest;

	if (slashes)
		*slashes = '\0';
	text[strcspn(text, "#")] = '\0';
	if (!*g_strstrip(text))
		return true;
	if (*text == '>')
		return take_command(parser, text + 1);
	if (*text == '<')
		return take_answer(parser, text + 1);
	if ((rest = after_keyword(text, "atr")))
		return take_atr(parser, rest);
	if ((rest = after_keyword(text, FORMAT_NAME)))
		return take_version(parser, rest);
	if (*text == '[' || *text == '{')
		return fail_at(parser, parser->line,
		               "JSON lacks the commands; record the session without --json");
	if (!indented || parser->part == PART_NONE || parser->part == PART_RESET)
		return fail_on_word(parser, text,
		                    "starts no line of a transcript; write > before a command and "
		                    "< before an answer, or indent a line that continues one");
	return add_bytes(parser, text,
	                 parser->part == PART_COMMAND ? parser->command : parser->answer);
}

bool transcript_parse(struct transcript *transcript, const char *bytes, size_t length, char **error)
{
	g_auto(GStrv) lines = text_split_lines(bytes, length);
	g_autoptr(GHashTable) entries = g_hash_table_new(g_str_hash, g_str_equal);
	g_autoptr(GString) command = g_string_new(NULL);
	g_autoptr(GString) answer = g_string_new(NULL);
	struct parser parser = { transcript, entries, error, .command = command, .answer = answer };

	*transcript = (struct transcript){ .entries = g_ptr_array_new_with_free_func(entry_free) };
	while (lines[parser.line])
		if (!take_line(&parser, lines[parser.line++]))
			return false;
	if (!finish_part(&parser))
		return false;
	return transcript->entries->len > 0 || transcript->atr || transcript->warm_atr ||
	       set_error(error, "it has neither an ATR nor a command");
}

bool transcript_load(struct transcript *transcript, const char *path, char **error)
{
	g_autoptr(GBytes) contents = text_read_file(path, FILE_SIZE_MAX, error);

	*transcript = (struct transcript){ 0 };
	return contents && transcript_parse(transcript, g_bytes_get_data(contents, NULL),
	                                    g_bytes_get_size(contents), error);
}

void transcript_done(struct transcript *transcript)
{
	g_clear_pointer(&transcript->atr, g_byte_array_unref);
	g_clear_pointer(&transcript->warm_atr, g_byte_array_unref);
	g_clear_pointer(&transcript->entries, g_ptr_array_unref);
}
