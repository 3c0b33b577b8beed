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

/* Reads a file's bytes into an empty script, which stays empty on failure. */
bool script_parse(struct script *script, const void *bytes, size_t size,
                  struct script_error *error);

/* Appends a copy of an APDU, or with NULL a reset. */
void script_add(struct script *script, size_t line, const uint8_t *apdu, size_t size);

/* Wipes and empties it. */
void script_done(struct script *script);
