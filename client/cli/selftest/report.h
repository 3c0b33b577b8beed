/* The self-test's report: a recording of the traffic, with everything else in its comment lines. */
#pragma once

#include <stdio.h>

#include "slotd.h"

struct report {
	char *head; /* The daemon's own lines about the reader, or NULL. */
	FILE *lines;
	char *text;
	size_t size;
	unsigned message_count;
	char *secret; /* or NULL */
};

void report_init(struct report *report);
void report_done(struct report *report);
/* The value of a line "# KEY: VALUE" of the head in a malloc'd string, or an empty one. */
char *report_fact(const struct report *report, const char *key);
/* Keeps this text, a serial number, out of all notes from now on. */
void report_hide(struct report *report, const char *secret);
/* Adds the line "# KEY: TEXT". */
__attribute__((format(printf, 3, 4))) void report_note(struct report *report, const char *key,
                                                       const char *format, ...);
/*
 * Some cards have a serial number in their ATR's historical bytes, so the next three functions
 * write zeros in place of those. The head is the daemon's recording, with or without messages.
 */
void report_set_head(struct report *report, const char *recording);
void report_add_atr(struct report *report, const uint8_t *atr, size_t size);
void report_add_message(struct report *report, const struct slotd_trace *trace, bool has_atr);
/* Returns 0 or a negative errno. */
int report_save(struct report *report, const char *path);
