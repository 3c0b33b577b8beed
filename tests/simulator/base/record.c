/* The record of what happened, as JSON lines, and the list of rules that the host broke. */
#include "base/record.h"

#include <errno.h>
#include <stdio.h>

#include "base/spec.h"

#define VIOLATIONS_MAX 1000

static FILE *file;
static bool is_paused;
static json_t *violations;

bool record_open(const char *path, char **error)
{
	file = fopen(path, "we");
	return file || set_error(error, "cannot write the record %s: %s", path, g_strerror(errno));
}

void record_close(void)
{
	g_clear_pointer(&file, fclose);
	json_decref(violations_take());
}

void record_flush(void)
{
	if (!file || fflush(file) == 0)
		return;
	g_printerr("slotsim: the record ends here: %s\n", g_strerror(errno));
	g_clear_pointer(&file, fclose);
}

void record_pause(bool paused)
{
	is_paused = paused;
}

bool record_is_on(void)
{
	return file && !is_paused;
}

void record_write(const char *type, const char *where, json_t *fields)
{
	json_t *entry = json_pack("{ss ss sI}", "type", type, "where", where, "time_us",
	                          (json_int_t)g_get_monotonic_time());

	json_object_update_new(entry, fields);
	json_dumpf(entry, file, JSON_COMPACT);
	fputc('\n', file);
	json_decref(entry);
}

json_t *json_hex(const uint8_t *data, size_t length)
{
	g_autofree char *text = bytes_to_hex(data, length);

	return json_string_nocheck(text);
}

void violation(const char *where, const char *rule, const char *format, ...)
{
	g_autofree char *detail = NULL;
	va_list arguments;

	va_start(arguments, format);
	detail = g_strdup_vprintf(format, arguments);
	va_end(arguments);

	RECORD("violation", where, "{ss ss}", "rule", rule, "detail", detail);
	if (violations_count() >= VIOLATIONS_MAX)
		return;
	g_printerr("slotsim: %s: the host broke the rule %s: %s\n", where, rule, detail);
	if (!violations)
		violations = json_array();
	json_array_append_new(violations, json_pack("{ss ss ss}", "where", where, "rule", rule,
	                                            "detail", detail));
}

size_t violations_count(void)
{
	return json_array_size(violations);
}

json_t *violations_take(void)
{
	return violations ? g_steal_pointer(&violations) : json_array();
}
