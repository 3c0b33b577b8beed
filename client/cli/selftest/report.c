/* The self-test's report: a recording of the traffic, with everything else in its comment lines. */
#include "selftest/report.h"

#include <ctype.h>
#include <stdlib.h>
#include <string.h>
#include <sys/utsname.h>

#include "parse/hex.h"
#include "print/recording.h"
#include "replace.h"
#include "util.h"

/* A healthy run has a few hundred messages, but a card may ask for time without end. */
#define MESSAGES_MAX 10000
/* Shorter serial numbers, such as "1", would match everywhere, and name no device. */
#define SECRET_MIN 4
#define BARE_HEAD "# slotd-recording: 1\n"

#define CCID_SLOT_AT 5
#define CCID_POWER_ON 0x62
#define ACR30U_POWER_ON 0x80

void report_init(struct report *report)
{
	struct utsname system;

	*report = (struct report){ 0 };
	report->lines = must(open_memstream(&report->text, &report->size));
	report_note(report, "slotctl", "%s", SLOTD_VERSION);
	if (uname(&system) == 0)
		report_note(report, "system", "%s %s %s", system.sysname, system.release,
		            system.machine);
}

void report_done(struct report *report)
{
	fclose(report->lines);
	free(report->head);
	free(report->text);
	free(report->secret);
}

char *report_fact(const struct report *report, const char *key)
{
	AUTO_STRING start = string_format("\n# %s: ", key);
	const char *line = report->head ? strstr(report->head, start) : NULL;
	const char *value = line ? line + strlen(start) : "";

	return string_format("%.*s", (int)strcspn(value, "\n"), value);
}

void report_hide(struct report *report, const char *secret)
{
	if (strlen(secret) >= SECRET_MIN)
		report->secret = string_printable(secret);
}

static void hide_secret(const struct report *report, char *text)
{
	for (char *at = text; report->secret && (at = strstr(at, report->secret)); at++)
		memset(at, 'X', strlen(report->secret));
}

void report_note(struct report *report, const char *key, const char *format, ...)
{
	AUTO_STRING text = NULL;
	va_list arguments;

	va_start(arguments, format);
	text = string_format_printable(format, arguments);
	va_end(arguments);
	hide_secret(report, text);
	fprintf(report->lines, "# %s: %s\n", key, text);
}

/*
 * Zeroes an ATR's historical bytes. The interface bytes stay (ISO 7816-3, 8.2), and TCK stays as
 * right or as wrong as it was. Bytes that are no ATR, such as a memory card's header, are all
 * zeroed. Returns the XOR of all changes.
 */
static uint8_t clear_history(uint8_t *atr, size_t size)
{
	bool is_atr = size >= 2 && (atr[0] == 0x3B || atr[0] == 0x3F);
	size_t start = is_atr ? 2 : 0, tck;
	uint8_t change = 0;

	for (uint8_t indicator = is_atr ? atr[1] : 0; indicator & 0xF0;) {
		start += __builtin_popcount(indicator & 0xF0);
		indicator = indicator & 0x80 && start <= size ? atr[start - 1] : 0;
	}
	tck = is_atr ? start + (atr[1] & 0x0F) : size;
	for (size_t i = start; i < size; i++) {
		uint8_t cleared = i == tck ? atr[i] ^ change : 0;

		change ^= atr[i] ^ cleared;
		atr[i] = cleared;
	}
	return change;
}

void report_add_atr(struct report *report, const uint8_t *atr, size_t size)
{
	uint8_t *copy = memcpy(must(malloc(size + 1)), atr, size);
	AUTO_STRING hex = NULL;

	clear_history(copy, size);
	hex = hex_format(copy, size, " ");
	report_note(report, "atr", "%s", hex);
	free(copy);
}

/* A CCID reply has its data after ten bytes, and an ACR30U's between four and a checksum. */
static void clear_history_in_reply(uint8_t *reply, size_t size, bool is_ccid)
{
	size_t head = is_ccid ? 10 : 4, tail = is_ccid ? 0 : 1;
	uint8_t change;

	if (size <= head + tail)
		return;
	change = clear_history(reply + head, size - head - tail);
	if (!is_ccid)
		reply[size - 1] ^= change;
}

static char *format_without_history(const struct slotd_trace *trace)
{
	uint8_t *copy = memcpy(must(malloc(trace->size + 1)), trace->data, trace->size);
	struct slotd_trace cleared = *trace;
	char *line;

	clear_history_in_reply(copy, trace->size, strcmp(trace->framing, "ccid") == 0);
	cleared.data = copy;
	line = recording_format_message(&cleared);
	free(copy);
	return line;
}

void report_add_message(struct report *report, const struct slotd_trace *trace, bool has_atr)
{
	AUTO_STRING line =
		has_atr ? format_without_history(trace) : recording_format_message(trace);

	if (report->message_count == MESSAGES_MAX)
		report_note(report, "note", "further messages are left out");
	if (report->message_count++ < MESSAGES_MAX)
		fputs(line, report->lines);
}

/*
 * Edits one message of a recording, such as "< 80 02 ** 90 00", in place. `is_harmless` says for
 * each slot whether its last command is known to be something other than a power-on.
 */
static void clear_history_in_line(char *line, bool is_ccid, bool is_harmless[UINT8_MAX + 1])
{
	size_t size = strcspn(line, "\n") / 3;
	uint8_t *bytes = must(calloc(size + CCID_SLOT_AT + 1, 1));
	uint8_t slot;

	for (size_t i = 0; i < size; i++)
		bytes[i] = strtoul(line + 2 + 3 * i, NULL, 16);
	slot = is_ccid ? bytes[CCID_SLOT_AT] : 0;
	if (*line == '>')
		is_harmless[slot] =
			is_ccid ? bytes[0] != CCID_POWER_ON : bytes[1] != ACR30U_POWER_ON;
	else if (!is_harmless[slot])
		clear_history_in_reply(bytes, size, is_ccid);
	for (size_t i = 0; i < size; i++) {
		char digits[3];

		snprintf(digits, sizeof(digits), "%02X", bytes[i]);
		if (line[2 + 3 * i] != '*')
			memcpy(line + 2 + 3 * i, digits, 2);
	}
	free(bytes);
}

/* Whether the line is "# event: N messages are missing". */
static bool is_gap(const char *line)
{
	return strncmp(line, "# event: ", 9) == 0 && isdigit((unsigned char)line[9]);
}

void report_set_head(struct report *report, const char *recording)
{
	bool is_harmless[UINT8_MAX + 1] = { false };
	AUTO_STRING framing = NULL;

	report->head = must(strdup(recording));
	framing = report_fact(report, "framing");
	for (char *line = report->head; (line = strchr(line, '\n'));) {
		line++;
		if (*line == '>' || *line == '<')
			clear_history_in_line(line, strcmp(framing, "ccid") == 0, is_harmless);
		else if (is_gap(line))
			memset(is_harmless, false, sizeof(is_harmless));
	}
}

int report_save(struct report *report, const char *path)
{
	AUTO_STRING text = NULL;

	fflush(report->lines);
	text = string_format("%s%s", report->head ? report->head : BARE_HEAD, report->text);
	return file_replace(path, text, strlen(text), false);
}
