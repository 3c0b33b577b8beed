/* Bytes as people type and read them. */
#pragma once

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#define HEX_PROBLEM_SIZE 160

/*
 * Reads hex in either case, in groups that spaces, colons, commas or hyphens separate, each of
 * which may be written as 0x3F or 3Fh. `bytes` needs room for (length + 1) / 2 bytes. On failure,
 * `problem` names the group at fault.
 */
bool hex_parse(const char *text, size_t length, uint8_t *bytes, size_t *ret_size,
               char problem[HEX_PROBLEM_SIZE]);

/* Upper case, with the separator between bytes. The string is malloc'd. */
char *hex_format(const uint8_t *bytes, size_t size, const char *separator);
