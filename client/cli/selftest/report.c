/* The self-test's report: a recording of the traffic, with everything else in its comment lines. */
#include "selftest/report.h"

#include <stdlib.h>
#include <string.h>
#include <sys/utsname.h>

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

void report_add_message(struct report *report, const struct slotd_trace *trace)
{
	AUTO_STRING line = recording_format_message(trace);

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
