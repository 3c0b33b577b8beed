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

const char *script_trim_line(const char *line, size_t *length)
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

static bool parser_fail(struct script_parser *parser, size_t line, const char *problem)
{
	parser->error->line = line;
	snprintf(parser->error->problem, sizeof(parser->error->problem), "%s", problem);
	return false;
}

/* Each line gets a new buffer, since realloc() would leave copies of secrets behind. */
static bool command_append(struct script_parser *parser, const char *hex, size_t length,
                           char problem[HEX_PROBLEM_SIZE])
{
	uint8_t *longer = must(malloc(parser->size + length / 2 + 1));
	size_t added;
	bool good;

	if (parser->size > 0)
		memcpy(longer, parser->command, parser->size);
	free_secret(parser->command, parser->size);
	parser->command = longer;
	good = hex_parse(hex, length, longer + parser->size, &added, problem);
	parser->size += added;
	return good && (parser->size <= APDU_SIZE_MAX ||
	                command_check(longer, parser->size, parser->raw, problem));
}

static void command_drop(struct script_parser *parser)
{
	free_secret(parser->command, parser->size);
	parser->command = NULL;
	parser->first_line = parser->size = 0;
	parser->spoiled = false;
}

static bool parser_read_bytes(struct script_parser *parser, size_t number, const char *line,
                              size_t length)
{
	bool continues = line[length - 1] == '\\', good = true;
	char problem[HEX_PROBLEM_SIZE];

	if (!parser->first_line)
		parser->first_line = number;
	if (!parser->spoiled && !command_append(parser, line, length - continues, problem)) {
		good = parser_fail(parser, number, problem);
		parser->spoiled = true;
	}
	if (continues)
		return good;
	if (!parser->spoiled && command_check(parser->command, parser->size, parser->raw, problem))
		script_add(parser->script, parser->first_line, parser->command, parser->size);
	else if (!parser->spoiled)
		good = parser_fail(parser, parser->first_line, problem);
	command_drop(parser);
	return good;
}

bool script_parser_read(struct script_parser *parser, size_t number, const char *line,
                        size_t length)
{
	line = script_trim_line(line, &length);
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

void script_parser_skip(struct script_parser *parser, size_t number, bool continues)
{
	command_drop(parser);
	parser->first_line = continues ? number : 0;
	parser->spoiled = continues;
}

bool script_parser_done(struct script_parser *parser)
{
	bool whole = !parser->first_line || parser->spoiled;

	if (!whole)
		parser_fail(parser, parser->first_line,
		            "the file ends inside this command, after a backslash");
	command_drop(parser);
	return whole;
}

bool script_parse(struct script *script, const void *bytes, size_t size, bool raw,
                  struct script_error *error)
{
	struct script_parser parser = { script, error, raw };
	AUTO_STRING text = NULL;
	const char *line;
	bool good = true;

	if (text_decode(bytes, size, &text) == -EILSEQ)
		return parser_fail(&parser, 0, "it is not text; write one APDU a line, in hex");
	line = must(text);
	for (size_t number = 1; *line && good && !parser.ended; number++) {
		size_t length = strcspn(line, "\n");

		good = script_parser_read(&parser, number, line, length);
		line += length + (line[length] == '\n');
	}
	good = script_parser_done(&parser) && good;
	if (good && script->count == 0)
		good = parser_fail(&parser, 0, "there is no command in it");
	if (!good)
		script_done(script);
	return good;
}
