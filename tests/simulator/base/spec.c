/* Descriptions such as "t1,wtx=2,ignore-pps": a name and options, with the first error kept. */
#include "base/spec.h"

#include <string.h>

struct spec *spec_from_words(char **words)
{
	struct spec *spec = g_new0(struct spec, 1);

	spec->words = g_strdupv(words);
	spec->name = words[0] ? g_strstrip(spec->words[0]) : "";
	spec->unread = g_ptr_array_new();
	for (size_t i = 1; words[0] && words[i]; i++)
		g_ptr_array_add(spec->unread, g_strstrip(spec->words[i]));
	return spec;
}

struct spec *spec_parse(const char *text)
{
	g_auto(GStrv) words = g_strsplit(text, ",", -1);

	return spec_from_words(words);
}

void spec_free(struct spec *spec)
{
	g_ptr_array_unref(spec->unread);
	g_strfreev(spec->words);
	g_free(spec->error);
	g_free(spec);
}

const char *spec_text(struct spec *spec, const char *key, const char *fallback)
{
	size_t length = strlen(key);

	for (unsigned i = 0; i < spec->unread->len; i++) {
		const char *word = spec->unread->pdata[i];

		if (g_ascii_strncasecmp(word, key, length) != 0)
			continue;
		if (word[length] != '=' && word[length] != '\0')
			continue;
		g_ptr_array_remove_index(spec->unread, i);
		return word[length] ? word + length + 1 : "";
	}
	return fallback;
}

const char *spec_next_word(struct spec *spec)
{
	return spec->unread->len ? g_ptr_array_remove_index(spec->unread, 0) : NULL;
}

bool spec_flag(struct spec *spec, const char *key)
{
	const char *value = spec_text(spec, key, NULL);

	if (value && *value)
		spec_fail(spec, "%s takes no value", key);
	return value;
}

static int take_number(struct spec *spec, const char *key, int fallback, int max, unsigned base)
{
	const char *text = spec_text(spec, key, NULL);
	guint64 value;

	if (!text)
		return fallback;
	if (g_ascii_string_to_unsigned(text, base, 0, max, &value, NULL))
		return (int)value;
	if (base == 16)
		spec_fail(spec, "%s needs a hex number up to %X, not '%s'", key, max, text);
	else
		spec_fail(spec, "%s needs a number up to %d, not '%s'", key, max, text);
	return fallback;
}

int spec_number(struct spec *spec, const char *key, int fallback, int max)
{
	return take_number(spec, key, fallback, max, 10);
}

int spec_hex_number(struct spec *spec, const char *key, int fallback, int max)
{
	return take_number(spec, key, fallback, max, 16);
}

int spec_choice(struct spec *spec, const char *key, const char *const *choices, int fallback)
{
	const char *text = spec_text(spec, key, NULL);
	g_autofree char *list = NULL;

	if (!text)
		return fallback;
	for (int i = 0; choices[i]; i++)
		if (g_ascii_strcasecmp(text, choices[i]) == 0)
			return i;
	list = g_strjoinv(", ", (char **)choices);
	spec_fail(spec, "%s needs one of %s, not '%s'", key, list, text);
	return fallback;
}

GByteArray *spec_bytes(struct spec *spec, const char *key, const char *fallback, size_t max)
{
	const char *text = spec_text(spec, key, fallback);
	g_autoptr(GByteArray) bytes = text ? bytes_from_hex(text) : NULL;

	if (!text || (bytes && bytes->len <= max))
		return g_steal_pointer(&bytes);
	spec_fail(spec, "%s needs at most %zu bytes in hex, not '%s'", key, max, text);
	return fallback ? bytes_from_hex(fallback) : NULL;
}

void spec_fail(struct spec *spec, const char *format, ...)
{
	va_list arguments;

	if (spec->error)
		return;
	va_start(arguments, format);
	spec->error = g_strdup_vprintf(format, arguments);
	va_end(arguments);
}

bool spec_finish(struct spec *spec, char **error)
{
	if (spec->error)
		return set_error(error, "%s: %s", spec->name, spec->error);
	if (spec->unread->len)
		return set_error(error, "%s: unknown or repeated option '%s'; see slotsim --help",
		                 spec->name, (const char *)spec->unread->pdata[0]);
	return true;
}

bool set_error(char **error, const char *format, ...)
{
	va_list arguments;

	va_start(arguments, format);
	*error = g_strdup_vprintf(format, arguments);
	va_end(arguments);
	return false;
}
