/* Formats values for programs and for people. */
#include "output.h"

#include <inttypes.h>
#include <stdio.h>
#include <string.h>
#include <time.h>

#include "parse/hex.h"
#include "util.h"

#define HEX_ROW_SIZE 16

json_t *json_text(const char *text)
{
	AUTO_STRING printable = string_printable(text);

	return must(json_string(printable));
}

json_t *json_text_or_null(const char *text)
{
	return *text ? json_text(text) : json_null();
}

json_t *json_texts(const char *const *texts, size_t count)
{
	json_t *array = json_array();

	for (size_t i = 0; i < count; i++)
		json_array_append_new(array, json_text(texts[i]));
	return array;
}

json_t *json_hex(const uint8_t *bytes, size_t size)
{
	AUTO_STRING hex = hex_format(bytes, size, "");

	return must(json_string(hex));
}

json_t *json_time(uint64_t time_us)
{
	time_t seconds = time_us / 1000000;
	struct tm parts = { 0 };
	char text[64];

	gmtime_r(&seconds, &parts);
	strftime(text, sizeof(text), "%FT%T", &parts);
	return must(json_sprintf("%s.%06uZ", text, (unsigned)(time_us % 1000000)));
}

json_t *json_holder(const struct slotd_holder *holder)
{
	if (!holder)
		return json_null();
	return must(json_pack("{so sI sI sI}", "program", json_text(holder->program), "pid",
	                      (json_int_t)holder->pid, "uid", (json_int_t)holder->uid, "elapsed_ms",
	                      (json_int_t)holder->elapsed_ms));
}

void json_print(json_t *value)
{
	json_dumpf(must(value), stdout, 0);
	json_decref(value);
	putchar('\n');
	fflush(stdout);
}

char *time_format(uint64_t time_us)
{
	time_t seconds = time_us / 1000000;
	struct tm parts = { 0 };
	char text[64];

	localtime_r(&seconds, &parts);
	strftime(text, sizeof(text), "%F %T", &parts);
	return string_format("%s.%03u", text, (unsigned)(time_us / 1000 % 1000));
}

char *duration_format(uint64_t ms)
{
	uint64_t minutes = ms / 60000, hours = minutes / 60;

	if (minutes < 2)
		return string_format("%.1f s", (double)ms / 1000);
	if (hours < 48)
		return string_format("%" PRIu64 " h %" PRIu64 " min", hours, minutes % 60);
	return string_format("%" PRIu64 " d %" PRIu64 " h", hours / 24, hours % 24);
}

void digits_print(const char *prefix, const char *digits)
{
	for (size_t at = 0; digits[2 * at]; at++) {
		if (at % HEX_ROW_SIZE == 0)
			printf("%*s", (int)strlen(prefix), at ? "" : prefix);
		printf("%.2s%c", digits + 2 * at,
		       (at + 1) % HEX_ROW_SIZE && digits[2 * at + 2] ? ' ' : '\n');
	}
}

void hex_print(const char *prefix, const uint8_t *bytes, size_t size)
{
	AUTO_STRING digits = hex_format(bytes, size, "");

	digits_print(prefix, digits);
}
