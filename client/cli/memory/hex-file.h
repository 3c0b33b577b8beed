/* Files of hex text. */
#pragma once

#include "parse/hex.h"

struct hex_file_error {
	size_t line; /* 0 if the whole file is at fault. */
	char problem[HEX_PROBLEM_SIZE];
};

/*
 * Reads hex as hex_parse() does, on any number of lines, with comments after # or //. A dump with
 * addresses is refused, as they would pass for data. Release the bytes with free_secret().
 */
bool hex_file_parse(const void *content, size_t content_size, uint8_t **ret_bytes, size_t *ret_size,
                    struct hex_file_error *error);

/* Sixteen bytes a line, in a malloc'd string. */
char *hex_file_format(const uint8_t *bytes, size_t size);
