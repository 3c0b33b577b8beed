/* Output files that are either whole or untouched. */
#pragma once

#include <stdbool.h>
#include <stddef.h>

/*
 * Replaces the file, or the one that it links to, in one step, and keeps its mode. With `secret`,
 * only the owner may read the new file. A device or pipe is simply written to. Returns 0 or a
 * negative errno.
 */
int file_replace(const char *path, const void *data, size_t size, bool secret);
