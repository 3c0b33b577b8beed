/* Reads a recording, and the row of a table of descriptors that it may name. */
#include "reader/recording.h"

#include <glib/gstdio.h>
#include <string.h>

#define FILE_SIZE_MAX (64 << 20)
#define BYTE_ORDER_MARK "\xEF\xBB\xBF"
#define VERSION "1"

enum column {
	COLUMN_NAME = 2,
	COLUMN_DESCRIPTOR = 6,
	COLUMN_RATES,
	COLUMN_COUNT,
};

static char **read_lines(const char *path, char **error)
{
	g_autoptr(GError) failure = NULL;
	g_autofree char *text = NULL;
	GStatBuf status;
	size_t size;

	if (g_stat(path, &status) == 0 &&
	    (!S_ISREG(status.st_mode) || status.st_size > FILE_SIZE_MAX))
		set_error(error, "%s is no regular file of up to 64 MiB", path);
	else if (!g_file_get_contents(path, &text, &size, &failure))
		set_error(error, "%s", failure->message);
	else if (strlen(text) != size)
		set_error(error, "%s is not text; a recording is UTF-8", path);
	else
		return g_regex_split_simple(
			"\r\n?|\n", text + (g_str_has_prefix(text, BYTE_ORDER_MARK) ? 3 : 0),
			G_REGEX_RAW, 0);
	return NULL;
}

static void line_clear(void *data)
{
	struct line *line = data;

	g_free(line->text);
	g_byte_array_unref(line->bytes);
	g_byte_array_unref(line->masked);
}

static struct line *add_line(struct recording *recording, enum line_kind kind, unsigned number,
                             const char *text)
{
	struct line line = { kind, number, g_strstrip(g_strdup(text)), g_byte_array_new(),
		             g_byte_array_new() };

	g_array_append_val(recording->lines, line);
	return &g_array_index(recording->lines, struct line, recording->lines->len - 1);
}

static bool take_bytes(struct line *line)
{
	for (const char *at = line->text; *at; at += strspn(at, " \t")) {
		bool masked = g_str_has_prefix(at, "**");

		if (!masked && !(g_ascii_isxdigit(at[0]) && g_ascii_isxdigit(at[1])))
			return false;
		BYTES_ADD(line->bytes,
		          masked ? 0
		                 : g_ascii_xdigit_value(at[0]) << 4 | g_ascii_xdigit_value(at[1]));
		BYTES_ADD(line->masked, masked);
		at += 2;
	}
	return line->bytes->len > 0;
}

static void set_default(struct recording *recording, const char *key, const char *value)
{
	if (*value && !recording_get(recording, key))
		g_hash_table_insert(recording->header, g_strdup(key), g_strdup(value));
}

/* Returns the text of an event, and otherwise NULL. */
static const char *take_comment(struct recording *recording, char *comment)
{
	char *value = strchr(comment, ':');
	g_autofree char *key = value ? g_ascii_strdown(comment, value - comment) : NULL;

	if (!key)
		return NULL;
	if (g_str_equal(g_strstrip(key), "event"))
		return value + 1;
	set_default(recording, key, g_strstrip(value + 1));
	return NULL;
}

/* The table lies beside the folder of recordings. */
static void take_row(struct recording *recording, const char *name)
{
	g_autofree char *folder = g_path_get_dirname(recording->path);
	g_autofree char *path = g_build_filename(folder, "..", "ccid-descriptors.tsv", NULL);
	g_autofree char *error = NULL;
	g_auto(GStrv) rows = read_lines(path, &error);

	for (size_t i = 0; rows && rows[i]; i++) {
		g_auto(GStrv) columns = g_strsplit(rows[i], "\t", -1);

		if (g_strv_length(columns) < COLUMN_COUNT ||
		    !g_str_equal(columns[COLUMN_NAME], name))
			continue;
		set_default(recording, "descriptor", columns[COLUMN_DESCRIPTOR]);
		set_default(recording, "rates", g_strdelimit(columns[COLUMN_RATES], ",", ':'));
	}
}

static void take_lines(struct recording *recording, char **lines, unsigned from, unsigned to,
                       struct spec *spec)
{
	for (unsigned number = 1; lines[number - 1]; number++) {
		char *text = g_strstrip(lines[number - 1]);
		const char *event = *text == '#' ? take_comment(recording, text + 1) : NULL;
		bool wanted = number >= from && number <= to;

		if (event && wanted && strstr(event, "missing") && recording->lines->len > 0)
			to = number;
		else if (event && wanted)
			add_line(recording, LINE_EVENT, number, event);
		else if (*text && !strchr("#><!", *text))
			spec_fail(spec, "%s:%u: a line starts with #, >, < or !", recording->path,
			          number);
		else if (*text && *text != '#' && wanted &&
		         !take_bytes(add_line(recording, *text, number, text + 1)))
			spec_fail(spec, "%s:%u: a message is bytes in hex, or ** for a masked one",
			          recording->path, number);
	}
}

struct recording *recording_load(const char *path, unsigned from, unsigned to, struct spec *spec)
{
	struct recording *recording = g_new0(struct recording, 1);
	g_autofree char *error = NULL;
	g_auto(GStrv) lines = read_lines(path, &error);
	const char *version;

	recording->path = g_strdup(path);
	recording->header = g_hash_table_new_full(g_str_hash, g_str_equal, g_free, g_free);
	recording->lines = g_array_new(false, false, sizeof(struct line));
	g_array_set_clear_func(recording->lines, line_clear);
	if (!lines) {
		spec_fail(spec, "%s", error);
		return recording;
	}
	take_lines(recording, lines, from, to, spec);
	version = recording_get(recording, "slotd-recording");
	if (version && !g_str_equal(version, VERSION)) {
		g_clear_pointer(&spec->error, g_free);
		spec_fail(spec,
		          "%s has another version of the format than " VERSION
		          "; use a newer slotsim",
		          path);
	}
	if (recording_get(recording, "row"))
		take_row(recording, recording_get(recording, "row"));
	return recording;
}

void recording_free(struct recording *recording)
{
	g_free(recording->path);
	g_hash_table_unref(recording->header);
	g_array_unref(recording->lines);
	g_free(recording);
}

const char *recording_get(const struct recording *recording, const char *key)
{
	return g_hash_table_lookup(recording->header, key);
}
