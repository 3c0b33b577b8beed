/* Text files as editors on any system save them. */
#pragma once

#include "base/bytes.h"

/* Reads a regular file of up to `max` bytes, or returns NULL with a message to free. */
GBytes *text_read_file(const char *path, size_t max, char **error);
/*
 * Splits UTF-8 or UTF-16, with any line ends, into lines of UTF-8. A character that cannot be
 * decoded becomes U+FFFD, and any kind of space a plain one, apart from tabs.
 */
char **text_split_lines(const char *bytes, size_t length);
