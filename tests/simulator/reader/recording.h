/* A recording of a reader's traffic, as docs/simulator.md describes it. */
#pragma once

#include "base/spec.h"

enum line_kind {
	LINE_COMMAND = '>',
	LINE_REPLY = '<',
	LINE_NOTICE = '!',
	LINE_EVENT = '#',
};

struct line {
	enum line_kind kind;
	unsigned number;
	char *text;         /* behind the mark, or behind "event:" */
	GByteArray *bytes;  /* zero where masked */
	GByteArray *masked; /* 1 for each masked byte */
};

struct recording {
	char *path;
	GHashTable *header; /* the first value of each "# key: value" */
	GArray *lines;      /* of struct line */
};

/* Keeps the traffic of lines `from` to `to`, up to the first gap. Errors go to the spec. */
struct recording *recording_load(const char *path, unsigned from, unsigned to, struct spec *spec);
void recording_free(struct recording *recording);

/* NULL if the recording has no such key. */
const char *recording_get(const struct recording *recording, const char *key);
