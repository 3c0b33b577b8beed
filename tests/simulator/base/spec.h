/* Descriptions such as "t1,wtx=2,ignore-pps": a name and options, with the first error kept. */
#pragma once

#include "base/bytes.h"

struct spec {
	char **words;
	const char *name;
	GPtrArray *unread;
	char *error;
};

struct spec *spec_parse(const char *text);
/* The first word is the name and the others are options. */
struct spec *spec_from_words(char **words);
void spec_free(struct spec *spec);
typedef struct spec Spec;
G_DEFINE_AUTOPTR_CLEANUP_FUNC(Spec, spec_free)

/* Each getter consumes its option. A bad value sets the error and yields the fallback. */
const char *spec_text(struct spec *spec, const char *key, const char *fallback);
bool spec_flag(struct spec *spec, const char *key);
int spec_number(struct spec *spec, const char *key, int fallback, int max);
int spec_hex_number(struct spec *spec, const char *key, int fallback, int max);
/* Returns the value's index in the NULL-terminated choices. */
int spec_choice(struct spec *spec, const char *key, const char *const *choices, int fallback);
GByteArray *spec_bytes(struct spec *spec, const char *key, const char *fallback, size_t max);
/* Consumes the next option, whatever it is, or returns NULL. */
const char *spec_next_word(struct spec *spec);

void spec_fail(struct spec *spec, const char *format, ...) G_GNUC_PRINTF(2, 3);
/* Returns false, with a message to free, after an error or if an option was never read. */
bool spec_finish(struct spec *spec, char **error);

/* Stores a message to free, and returns false. */
bool set_error(char **error, const char *format, ...) G_GNUC_PRINTF(2, 3);
