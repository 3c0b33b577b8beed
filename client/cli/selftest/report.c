/* The self-test's report: a recording of the traffic, with everything else in its comment lines. */
#include "selftest/report.h"

#include <stdlib.h>
#include <string.h>
#include <sys/utsname.h>

#include "parse/hex.h"
#include "print/recording.h"
#include "replace.h"
#include "util.h"

/* A healthy run has a few hundred. A card that asks for time without end fills any limit. */
#define MESSAGES_MAX 10000
/* Shorter serial numbers, such as "1", would match everywhere, and name no device. */
#define SECRET_MIN 4
#define BARE_HEAD "# slotd-recording: 1\n"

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
 * Keeps the interface bytes (ISO 7816-3, 8.2), and keeps TCK as right or as wrong as it was.
 * Returns the XOR of all changes. What is no ATR, such as a memory card's header, is cleared whole.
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
static char *format_without_history(const struct slotd_trace *trace)
{
	bool is_ccid = strcmp(trace->framing, "ccid") == 0;
	size_t head = is_ccid ? 10 : 4, tail = is_ccid ? 0 : 1;
	uint8_t *copy = memcpy(must(malloc(trace->size + 1)), trace->data, trace->size);
	struct slotd_trace cleared = *trace;
	char *line;

	if (trace->size > head + tail) {
		uint8_t change = clear_history(copy + head, trace->size - head - tail);

		copy[trace->size - 1] ^= is_ccid ? 0 : change;
	}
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

int report_save(struct report *report, const char *path)
{
	AUTO_STRING text = NULL;

	fflush(report->lines);
	text = string_format("%s%s", report->head ? report->head : BARE_HEAD, report->text);
	return file_replace(path, text, strlen(text), false);
}
