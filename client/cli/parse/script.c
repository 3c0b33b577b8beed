/* Reads APDU scripts. */
#include "parse/script.h"

#include <ctype.h>
#include <errno.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "parse/apdu.h"
#include "text.h"
#include "util.h"

struct parser {
	struct script *script;
	struct script_error *error;
	uint8_t *apdu; /* The command being gathered. */
	size_t size;
	size_t first_line; /* Its first line, or 0 between commands. */
	bool ended;
};

void script_add(struct script *script, size_t line, const uint8_t *apdu, size_t size)
{
	if (script->count == script->capacity) {
		script->capacity = script->capacity ? 2 * script->capacity : 16;
		script->steps =
			must(reallocarray(script->steps, script->capacity, sizeof(struct step)));
	}
	script->steps[script->count++] = (struct step){
		.line = line,
		.apdu = apdu ? memcpy(must(malloc(size)), apdu, size) : NULL,
		.size = size,
	};
}

void script_done(struct script *script)
{
	for (size_t i = 0; i < script->count; i++)
		free_secret(script->steps[i].apdu, script->steps[i].size);
	free(script->steps);
	*script = (struct script){ 0 };
}

/* Cuts off the comment and the space around what is left. */
static const char *line_trim(const char *line, size_t *length)
{
	size_t end = 0;

	while (end < *length && line[end] != '#' && strncmp(line + end, "//", 2) != 0)
		end++;
	while (end > 0 && isspace((unsigned char)line[end - 1]))
		end--;
	for (; end > 0 && isspace((unsigned char)*line); end--)
		line++;
	*length = end;
	return line;
}

static bool line_is(const char *line, size_t length, const char *word)
{
	return length == strlen(word) && strncasecmp(line, word, length) == 0;
}

static bool parser_fail(struct parser *parser, size_t line, const char *problem)
{
	parser->error->line = line;
	snprintf(parser->error->problem, sizeof(parser->error->problem), "%s", problem);
	return false;
}

static bool parser_read_bytes(struct parser *parser, size_t number, const char *line, size_t length)
{
	bool continues = line[length - 1] == '\\';
	char problem[HEX_PROBLEM_SIZE];
	size_t size;

	if (!parser->first_line)
		parser->first_line = number;
	if (!hex_parse(line, length - continues, parser->apdu + parser->size, &size, problem))
		return parser_fail(parser, number, problem);
	parser->size += size;
	if (continues)
		return true;
	if (!apdu_check(parser->apdu, parser->size, problem))
		return parser_fail(parser, parser->first_line, problem);
	script_add(parser->script, parser->first_line, parser->apdu, parser->size);
	parser->first_line = parser->size = 0;
	return true;
}

static bool parser_read_line(struct parser *parser, size_t number, const char *line, size_t length)
{
	line = line_trim(line, &length);
	if (length == 0)
		return true;
	if (!parser->first_line && line_is(line, length, "exit"))
		parser->ended = true;
	else if (!parser->first_line && line_is(line, length, "reset"))
		script_add(parser->script, number, NULL, 0);
	else
		return parser_read_bytes(parser, number, line, length);
	return true;
}

static bool parser_read_text(struct parser *parser, const char *text)
{
	for (size_t number = 1; *text && !parser->ended; number++) {
		size_t length = strcspn(text, "\n");

		if (!parser_read_line(parser, number, text, length))
			return false;
		text += length + (text[length] == '\n');
	}
	if (parser->first_line)
		return parser_fail(parser, parser->first_line,
		                   "the file ends inside this command, after a backslash");
	if (parser->script->count == 0)
		return parser_fail(parser, 0, "there is no command in it");
	return true;
}

bool script_parse(struct script *script, const void *bytes, size_t size, struct script_error *error)
{
	struct parser parser = { .script = script, .error = error };
	AUTO_STRING text = NULL;
	size_t capacity;
	bool good;

	if (text_decode(bytes, size, &text) == -EILSEQ)
		return parser_fail(&parser, 0, "it is not text; write one APDU a line, in hex");
	capacity = strlen(must(text)) / 2 + 1;
	parser.apdu = must(malloc(capacity));
	good = parser_read_text(&parser, text);
	free_secret(parser.apdu, capacity);
	if (!good)
		script_done(script);
	return good;
}
