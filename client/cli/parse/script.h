/* APDU scripts in the format of pcsc-tools' scriptor. No I/O. */
#pragma once

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#include "parse/hex.h"

struct step {
	size_t line;   /* Where it starts, from 1. */
	uint8_t *apdu; /* NULL for a reset. */
	size_t size;
};

struct script {
	struct step *steps;
	size_t count;
	size_t capacity;
};

struct script_error {
	size_t line; /* 0 if it is about the whole file. */
	char problem[HEX_PROBLEM_SIZE];
};

/* Reads a script line by line. Fill in the first three members, and leave the rest zero. */
struct script_parser {
	struct script *script;
	struct script_error *error;
	bool raw; /* A command need not be an APDU. */

	uint8_t *command; /* The command whose lines are being read. */
	size_t size;
	size_t first_line; /* Its first line, or 0 between commands. */
	bool spoiled;      /* One of its lines was bad, so the others are passed over. */
	bool ended;        /* The script has reached 'exit'. */
};

/* Adds to the script the step that this line completes, if any. It can go on after a failure. */
bool script_parser_read(struct script_parser *parser, size_t number, const char *line,
                        size_t length);
/* Notes a line that cannot be read, so that the command to which it belongs does not run. */
void script_parser_skip(struct script_parser *parser, size_t number, bool continues);
/* Drops and wipes an unfinished command. Returns false, with the error set, if there was one. */
bool script_parser_done(struct script_parser *parser);

/* Cuts off the comment and the space around what is left. */
const char *script_trim_line(const char *line, size_t *length);

/* Reads a file's bytes into an empty script, which stays empty on failure. */
bool script_parse(struct script *script, const void *bytes, size_t size, bool raw,
                  struct script_error *error);

/* Appends a copy of an APDU, or with NULL a reset. */
void script_add(struct script *script, size_t line, const uint8_t *apdu, size_t size);

/* Wipes and empties the script. */
void script_done(struct script *script);
