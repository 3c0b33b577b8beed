/* The record of what happened, as JSON lines, and the list of rules that the host broke. */
#pragma once

#include <jansson.h>

#include "base/bytes.h"

bool record_open(const char *path, char **error);
void record_close(void);
void record_flush(void);
void record_pause(bool paused);
bool record_is_on(void);

/* Takes json_pack() arguments for an object, and evaluates them only while recording. */
#define RECORD(type, where, ...)                                                                   \
	do {                                                                                       \
		if (record_is_on())                                                                \
			record_write(type, where, json_pack(__VA_ARGS__));                         \
	} while (0)
void record_write(const char *type, const char *where, json_t *fields);
json_t *json_hex(const uint8_t *data, size_t length);

void violation(const char *where, const char *rule, const char *format, ...) G_GNUC_PRINTF(3, 4);
size_t violations_count(void);
/* Hands over the violations so far, which then no longer count. */
json_t *violations_take(void);
