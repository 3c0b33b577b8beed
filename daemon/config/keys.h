/* The keys of slotd.conf and their values. For file.c. */
#pragma once

#include "config/file.h"

struct config_parser {
	struct config *config;
	struct config_section *section;
	unsigned line;
	bool names_bridge_user;
	struct config_error *error;
};

/* Notes the mistake at the current line, unless there was one before. Returns false. */
bool config_fail(struct config_parser *parser, const char *format, ...)
	__attribute__((format(printf, 2, 3)));

/* Sets a key of the current section. Both strings are trimmed, and the key is in lower case. */
bool config_set(struct config_parser *parser, const char *key, char *value);

/* An unknown name is no mistake here. It gives (id_t)-1, and is added to `unknown_accounts`. */
bool config_find_account(struct config_parser *parser, bool group, char *name, id_t *ret);

/* Changes the text in place, and returns it. */
char *config_lower_case(char *text);
