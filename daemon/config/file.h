/* Reads slotd.conf. */
#pragma once

#include "config/config.h"

#define CONFIG_FILE_MAX (256 * 1024)
#define CONFIG_SECTIONS_MAX 256

struct config_error {
	unsigned line; /* 0 if it concerns the whole file */
	char message[256];
};

/* These return NULL, with `error` filled, at the first mistake. */
struct config *config_parse(const void *bytes, size_t size, struct config_error *error);
/* An optional file that is missing gives the defaults. */
struct config *config_load(const char *path, bool optional, struct config_error *error);
