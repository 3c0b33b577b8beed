/* Text files as editors on any system save them. */
#include "base/text.h"

#include <errno.h>
#include <string.h>
#include <sys/stat.h>

#include "base/spec.h"

#define BYTE_ORDER_MARK 0xFEFF
#define END_OF_FILE_MARK 0x1A

GBytes *text_read_file(const char *path, size_t max, char **error)
{
	g_autoptr(GError) cause = NULL;
	struct stat status;
	char *contents;
	gsize length;

	/* Opening a pipe could stop the simulator's one loop for good. */
	if (stat(path, &status) < 0)
		set_error(error, "%s", g_strerror(errno));
	else if (!S_ISREG(status.st_mode))
		set_error(error, "it is not a regular file");
	else if ((uint64_t)status.st_size > max)
		set_error(error, "it is larger than %zu MiB", max >> 20);
	else if (!g_file_get_contents(path, &contents, &length, &cause))
		set_error(error, "%s", cause->message);
	else
		return g_bytes_new_take(contents, length);
	return NULL;
}

/* These files start with ASCII, so zero bytes give UTF-16 away where the mark is missing. */
static const char *find_wide_encoding(const uint8_t *bytes, size_t length)
{
	if (length < 4)
		return NULL;
	if (bytes_get_le(bytes, 2) == BYTE_ORDER_MARK || (!bytes[1] && !bytes[3]))
		return "UTF-16LE";
	if (bytes_get_be(bytes, 2) == BYTE_ORDER_MARK || (!bytes[0] && !bytes[2]))
		return "UTF-16BE";
	return NULL;
}

static char *decode(const char *bytes, size_t length)
{
	const char *encoding = find_wide_encoding((const uint8_t *)bytes, length);
	g_autofree char *converted = NULL;
	gsize size;

	if (encoding)
		converted = g_convert(bytes, (gssize)length, "UTF-8", encoding, NULL, &size, NULL);
	if (converted)
		return g_utf8_make_valid(converted, (gssize)size);
	return g_utf8_make_valid(length ? bytes : "", (gssize)length);
}

char **text_split_lines(const char *bytes, size_t length)
{
	g_autofree char *text = decode(bytes, length);
	g_autoptr(GString) plain = g_string_new(NULL);

	for (const char *at = text; *at; at = g_utf8_next_char(at)) {
		gunichar character = g_utf8_get_char(at);

		if (character == BYTE_ORDER_MARK || (character == '\r' && at[1] == '\n') ||
		    (character == END_OF_FILE_MARK && !at[1]))
			continue;
		if (character == '\r')
			character = '\n';
		else if (g_unichar_type(character) == G_UNICODE_SPACE_SEPARATOR)
			character = ' ';
		g_string_append_unichar(plain, character);
	}
	return g_strsplit(plain->str, "\n", -1);
}
