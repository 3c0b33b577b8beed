/* Reading a transcript: a text file of commands and their answers. */
#pragma once

#include "base/bytes.h"

/* One command, with every answer that the file gives to it. */
struct transcript_entry {
	char *pattern;      /* upper-case hex, with ? for any digit and * for any bytes */
	GPtrArray *answers; /* of GByteArray, in the file's order */
};

struct transcript {
	GByteArray *atr, *warm_atr; /* NULL if the file has none */
	GPtrArray *entries;         /* in the order of their first appearance */
};

/* Both return false with a message to free. The transcript needs transcript_done() either way. */
bool transcript_load(struct transcript *transcript, const char *path, char **error);
bool transcript_parse(struct transcript *transcript, const char *bytes, size_t length,
                      char **error);
void transcript_done(struct transcript *transcript);
