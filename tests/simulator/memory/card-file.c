/* Loading and saving a card: a versioned JSON file, or a raw image of its memory. */
#include <errno.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <strings.h>
#include <sys/stat.h>
#include <unistd.h>

#include "chip.h"

#define FORMAT_NAME "slotsim-memory-card"
#define FORMAT_VERSION 1
/* The largest card takes 384 KiB as spaced hex. */
#define FILE_SIZE_MAX ((size_t)1024 * 1024)

static bool area_load(const struct field *field, const json_t *root, uint8_t *cells,
                      struct memory_error *error)
{
	const char *text = json_string_value(json_object_get(root, field->name));
	struct memory_error cause;

	if (!text)
		return memory_fail(error, "\"%s\" must be a string of %zu bytes in hex",
		                   field->name, field->length);
	if (!field_parse(field, text, cells, &cause))
		return memory_fail(error, "\"%s\": %s", field->name, cause.text);
	return true;
}

static bool areas_load(const struct memory_card *card, const json_t *root, uint8_t *cells,
                       struct memory_error *error)
{
	struct field memory = card_main_field(card);

	if (!area_load(&memory, root, cells, error))
		return false;
	for (const struct field *field = card->part->fields; field->name; field++)
		if (field->is_area && !area_load(field, root, cells, error))
			return false;
	return true;
}

static bool heading_check(const struct memory_card *card, json_t *root, struct memory_error *error)
{
	const char *format, *part;
	json_int_t version;

	if (json_unpack(root, "{ss sI}", "format", &format, "version", &version) < 0 ||
	    strcmp(format, FORMAT_NAME) != 0)
		return memory_fail(error, "expected \"format\": \"%s\" and a number as \"version\"",
		                   FORMAT_NAME);
	if (version != FORMAT_VERSION)
		return memory_fail(error,
		                   "this slotsim reads version %d, not %lld; use a newer one",
		                   FORMAT_VERSION, (long long)version);
	if (json_unpack(root, "{ss}", "part", &part) < 0)
		return memory_fail(error, "\"part\" must name the chip");
	if (strcasecmp(part, card->part->name) != 0)
		return memory_fail(error, "it holds the part '%.40s', not %s; insert that part",
		                   part, card->part->name);
	return true;
}

/* Fills a copy first, so that a bad file leaves the card as it was. */
static bool card_load_areas(struct memory_card *card, const json_t *root,
                            struct memory_error *error)
{
	uint8_t *cells = malloc(card->cell_count);
	bool loaded;

	if (!cells)
		return memory_fail(error, "out of memory");
	loaded = areas_load(card, root, cells, error);
	if (loaded)
		memcpy(card->cells, cells, card->cell_count);
	free(cells);
	return loaded;
}

static bool card_load_json(struct memory_card *card, const char *text, size_t length,
                           struct memory_error *error)
{
	static const char byte_order_mark[] = "\xEF\xBB\xBF";
	size_t skip = memcmp(text, byte_order_mark, 3) == 0 ? 3 : 0;
	json_error_t cause;
	json_t *root = json_loadb(text + skip, length - skip, JSON_REJECT_DUPLICATES, &cause);
	bool loaded;

	if (!root)
		return memory_fail(error, "line %d is not valid JSON: %s", cause.line, cause.text);
	loaded = heading_check(card, root, error) && card_load_areas(card, root, error);
	json_decref(root);
	return loaded;
}

static bool card_load_bytes(struct memory_card *card, const char *bytes, size_t length,
                            struct memory_error *error)
{
	if (length > FILE_SIZE_MAX)
		return memory_fail(error, "it is larger than any card; check the file name");
	if (memmem(bytes, length, FORMAT_NAME, strlen(FORMAT_NAME)))
		return card_load_json(card, bytes, length, error);
	if (length != card->part->size)
		return memory_fail(error,
		                   "it has %zu bytes; give a raw image of the %s's %zu bytes, "
		                   "or a card saved by slotsim (JSON in UTF-8)",
		                   length, card->part->name, card->part->size);
	memcpy(card->cells, bytes, length);
	return true;
}

static bool card_load_stream(struct memory_card *card, FILE *file, struct memory_error *error)
{
	char *bytes = malloc(FILE_SIZE_MAX + 1);
	size_t length;
	bool loaded;

	if (!bytes)
		return memory_fail(error, "out of memory");
	length = fread(bytes, 1, FILE_SIZE_MAX + 1, file);
	if (ferror(file))
		loaded = memory_fail(error, "%s", strerror(errno));
	else
		loaded = card_load_bytes(card, bytes, length, error);
	free(bytes);
	return loaded;
}

/* Opening a pipe could block for ever, and renaming over a device would replace it. */
static bool path_is_special(const char *path)
{
	struct stat status;

	return stat(path, &status) == 0 && !S_ISREG(status.st_mode);
}

bool memory_card_load(struct memory_card *card, const char *path, struct memory_error *error)
{
	struct memory_error cause;
	FILE *file;
	bool loaded;

	if (path_is_special(path))
		return memory_fail(error, "cannot load %s: it is not a regular file", path);
	file = fopen(path, "rbe");
	if (!file)
		return memory_fail(error, "cannot load %s: %s", path, strerror(errno));
	loaded = card_load_stream(card, file, &cause);
	fclose(file);
	if (!loaded)
		return memory_fail(error, "cannot load %s: %s", path, cause.text);
	card_reset(card);
	return true;
}

static json_t *card_to_json(const struct memory_card *card)
{
	struct field memory = card_main_field(card);
	json_t *root = json_pack("{ss si ss}", "format", FORMAT_NAME, "version", FORMAT_VERSION,
	                         "part", card->part->name);
	int failed = json_object_set_new(root, memory.name, field_to_json(&memory, card->cells));

	for (const struct field *field = card->part->fields; field->name; field++)
		if (field->is_area)
			failed |= json_object_set_new(root, field->name,
			                              field_to_json(field, card->cells));
	if (failed) {
		json_decref(root);
		return NULL;
	}
	return root;
}

/* Returns 0 or an errno. mkstemp() makes the file private, as befits one that holds codes. */
static int file_replace(const char *path, char *temporary, const json_t *root)
{
	int fd = mkstemp(temporary);
	int cause = 0;

	if (fd < 0)
		return errno;
	errno = EIO;
	if (json_dumpfd(root, fd, JSON_INDENT(2)) < 0 || write(fd, "\n", 1) != 1 || fsync(fd) < 0 ||
	    rename(temporary, path) < 0) {
		cause = errno;
		unlink(temporary);
	}
	close(fd);
	return cause;
}

bool memory_card_save(const struct memory_card *card, const char *path, struct memory_error *error)
{
	int cause = ENOMEM;
	char *temporary;
	json_t *root;

	if (path_is_special(path))
		return memory_fail(error, "cannot save %s: it is not a regular file", path);
	root = card_to_json(card);
	if (root && asprintf(&temporary, "%s.XXXXXX", path) >= 0) {
		cause = file_replace(path, temporary, root);
		free(temporary);
	}
	json_decref(root);
	if (cause)
		return memory_fail(error, "cannot save %s: %s", path, strerror(cause));
	return true;
}
