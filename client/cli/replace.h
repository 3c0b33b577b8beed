/* Output files that are either whole or untouched. */
#pragma once

#include <stdbool.h>
#include <stddef.h>

/*
 * Replaces the file, or the one that it links to, in one step, and keeps its mode. A `secret` is
 * for its owner's eyes only. A device or pipe is simply written to. Returns 0 or a negative errno.
 */
int file_replace(const char *path, const void *data, size_t size, bool secret);
