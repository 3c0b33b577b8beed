/* Codes and keys, from the command line, a prompt or standard input. */
#pragma once

#include "cli.h"

#define SECRET_LINE_MAX 128

/* Wipe it after use. */
struct secret {
	char name[32]; /* Empty for the chip's first code. */
	uint8_t value[SECRET_LINE_MAX / 2];
	size_t size;
};

/* Whether the option's value asks for standard input. */
bool secret_is_deferred(const char *text);

/*
 * Reads "[NAME=]HEX" or "[NAME=]-", and blanks the hex so that `ps` no longer shows it. `what`
 * names the secret in prompts and messages. With `twice`, a prompt asks again, to catch a typing
 * error. Returns false after a usage error, whose message never repeats the secret.
 */
bool secret_read(const struct cli *cli, const char *what, const char *text, bool twice,
                 struct secret *secret);
