/* The file's lines and sections. inih splits the lines; keys.c takes the values. */
#include "config/file.h"

#include <errno.h>
#include <ini.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "config/accounts.h"
#include "config/keys.h"
#include "text.h"

#define BLANKS " \t\f\v"
#define DEFAULT_BRIDGE_USER "slotd-pcscd"

struct source {
	struct config_parser parser;
	char *rest; /* NULL at the end */
	struct config_section **tail;
	size_t section_count;
};

static char *trim(char *text)
{
	size_t length = strlen(text);

	while (length > 0 && strchr(BLANKS, text[length - 1]))
		text[--length] = '\0';
	return text + strspn(text, BLANKS);
}

static bool is_reader_subject(const char *text)
{
	return strcmp(text, "*") == 0 || config_is_reader_name(text);
}

static bool add_section(struct source *source, enum section_kind kind, const char *subject)
{
	struct config_parser *parser = &source->parser;
	const struct config_section *twin = config_find_section(parser->config, kind, subject);

	if (twin && kind != SECTION_ACCESS)
		return config_fail(parser, "line %u has this section already; join the two",
		                   twin->line);
	if (++source->section_count > CONFIG_SECTIONS_MAX)
		return config_fail(parser, "a file has at most %d sections", CONFIG_SECTIONS_MAX);
	parser->section = calloc(1, sizeof(*parser->section));
	if (!parser->section)
		return config_fail(parser, "out of memory");
	parser->section->kind = kind;
	parser->section->line = parser->line;
	memcpy(parser->section->subject, subject, strlen(subject));
	if (kind == SECTION_SLOT)
		parser->section->slot.alias = parser->section->alias;
	*source->tail = parser->section;
	source->tail = &parser->section->next;
	return true;
}

static bool add_access_section(struct source *source, const char *kind, char *name)
{
	struct config_parser *parser = &source->parser;
	struct access_rule *rule;

	if (!*name || (strcmp(kind, "user") != 0 && strcmp(kind, "group") != 0))
		return config_fail(parser, "write [access user NAME] or [access group NAME]");
	if (!add_section(source, SECTION_ACCESS, ""))
		return false;
	parser->config->has_access_rules = true;
	rule = &parser->section->access;
	rule->for_group = strcmp(kind, "group") == 0;
	return config_find_account(parser, rule->for_group, name, &rule->id);
}

/* Cuts the first word off, in lower case. */
static char *take_word(char **text)
{
	char *word = trim(*text);

	*text = word + strcspn(word, BLANKS);
	if (**text)
		*(*text)++ = '\0';
	return config_lower_case(word);
}

static bool start_section(struct source *source, char *header)
{
	struct config_parser *parser = &source->parser;
	char *end = strchr(header, ']');
	const char *kind, *subject;

	if (!end || end[1])
		return config_fail(parser, "a section's line must end with its ']'");
	*end = '\0';
	kind = take_word(&header);
	subject = take_word(&header);
	header = trim(header);

	if (strcmp(kind, "access") == 0)
		return add_access_section(source, subject, header);
	if (strcmp(kind, "daemon") == 0 && !*subject)
		return add_section(source, SECTION_DAEMON, "");
	if (strcmp(kind, "reader") == 0 && is_reader_subject(subject) && !*header)
		return add_section(source, SECTION_READER, subject);
	if (strcmp(kind, "slot") == 0 && config_is_slot_name(subject) && !*header)
		return add_section(source, SECTION_SLOT, subject);
	return config_fail(parser, "unknown section; write it like [daemon], [reader *], "
	                           "[reader 072f:b501], [reader 1-1.4], [reader serial:AB_12], "
	                           "[slot 1-1.4/0], [slot 072f:90cc/0], [slot serial:AB_12/0] or "
	                           "[access user NAME]");
}

static char *strip_comment(char *line)
{
	for (char *at = line; (at = strpbrk(at, "#;")); at++) {
		if (at == line || strchr(BLANKS "]", at[-1])) {
			*at = '\0';
			break;
		}
	}
	return line;
}

/*
 * Hands inih the next line. Section headers are handled here, because inih would cut long ones
 * short and skip empty sections. Comments are dropped here, because they may be longer than its
 * buffer.
 */
static char *read_line(char *to, int capacity, void *data)
{
	struct source *source = data;
	char *line;

	if (!source->rest || *source->parser.error->message)
		return NULL;
	source->parser.line++;
	line = trim(strip_comment(strsep(&source->rest, "\n")));
	*to = '\0';
	if (*line == '[')
		start_section(source, line + 1);
	else if (strlen(line) + 2 > (size_t)capacity)
		config_fail(&source->parser, "a line has at most %d characters", capacity - 2);
	else
		snprintf(to, capacity, "%s\n", line);
	return to;
}

static int on_entry(void *data, const char *section, const char *name, const char *text)
{
	struct config_parser *parser = data;
	size_t length = strlen(text);
	bool quoted = length >= 2 && strchr("\"'", *text) && text[length - 1] == *text;
	char *key = config_lower_case(strdupa(name));
	char *value = strdupa(text);

	if (!parser->section)
		return config_fail(parser, "'%.64s' needs a section above it, such as [daemon]",
		                   key);
	for (char *at = key; (at = strchr(at, '_'));)
		*at = '-';
	value[length - quoted] = '\0';
	return config_set(parser, key, trim(value + quoted));
}

static bool grants_anything(const struct config *config)
{
	for (const struct config_section *each = config->sections; each; each = each->next)
		if (each->kind == SECTION_ACCESS && each->access.rights)
			return true;
	return false;
}

/* Checks an access rule. This waits for the end of the file, when all aliases are known. */
static void finish_rule(struct config_parser *parser, struct config_section *section)
{
	struct access_rule *rule = &section->access;

	parser->line = section->line;
	/* A priority may stand alone, unless that would lock everybody out. */
	if (!rule->rights && !(rule->priority && grants_anything(parser->config)))
		config_fail(parser, "this rule grants nothing; add a line like 'allow = watch'");
	parser->line = rule->slots_line;
	for (size_t i = 0; i < rule->slot_count; i++) {
		const char *name = config_resolve_alias(parser->config, rule->slots[i]);

		if (!config_is_slot_name(name))
			config_fail(parser, "'%s' is neither a slot like 1-1/0 nor an alias", name);
		memmove(rule->slots[i], name, strlen(name) + 1);
	}
}

static void parse_text(struct source *source)
{
	struct config_parser *parser = &source->parser;
	int bad_line = ini_parse_stream(read_line, source, on_entry, parser);

	/* inih goes on after a line that it cannot split, so that line may be the first mistake. */
	if (bad_line != 0 && (!parser->error->line || (unsigned)bad_line < parser->error->line)) {
		*parser->error->message = '\0';
		parser->line = bad_line > 0 ? bad_line : 0;
		config_fail(parser, "expected 'key = value', a [section] or a # comment");
	}
	for (struct config_section *each = parser->config->sections; each; each = each->next)
		if (each->kind == SECTION_ACCESS)
			finish_rule(parser, each);
	if (!parser->names_bridge_user) {
		id_t id;

		account_find(false, DEFAULT_BRIDGE_USER, &id);
		parser->config->bridge_uid = id;
	}
}

struct config *config_parse(const void *bytes, size_t size, struct config_error *error)
{
	struct source source = { .parser = { .config = config_new(), .error = error } };
	struct config *config = source.parser.config;
	char *text = NULL;
	int r = config ? text_decode(bytes, size, &text) : -ENOMEM;

	*error = (struct config_error){ 0 };
	if (r == 0) {
		source.rest = text;
		source.tail = &config->sections;
		parse_text(&source);
		free(text);
	} else {
		config_fail(&source.parser, "%s",
		            r == -EILSEQ ? "it is not text; save it as UTF-8" : "out of memory");
	}
	if (!*error->message)
		return config;
	config_free(config);
	return NULL;
}

struct config *config_load(const char *path, bool optional, struct config_error *error)
{
	struct config_parser parser = { .error = error };
	FILE *file = fopen(path, "re");
	struct config *config = NULL;
	char *bytes;
	size_t size;

	if (!file && errno == ENOENT && optional)
		return config_parse("", 0, error);
	*error = (struct config_error){ 0 };
	bytes = file ? malloc(CONFIG_FILE_MAX + 1) : NULL;
	size = bytes ? fread(bytes, 1, CONFIG_FILE_MAX + 1, file) : 0;
	if (!bytes || ferror(file))
		config_fail(&parser, "cannot read it: %s", strerror(errno));
	else if (size > CONFIG_FILE_MAX)
		config_fail(&parser, "it is larger than %d KiB", CONFIG_FILE_MAX / 1024);
	else
		config = config_parse(bytes, size, error);
	free(bytes);
	if (file)
		fclose(file);
	return config;
}
