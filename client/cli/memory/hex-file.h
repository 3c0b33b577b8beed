/* Files of hex text. */
#pragma once

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#define HEX_FILE_PROBLEM_SIZE 240

struct hex_file {
	uint8_t *bytes;
	size_t size;
	size_t capacity;
	/* For each byte: the number of its line if the dump leaves it out, as with "--", or 0. */
	size_t *missing;

	size_t address_line; /* The first line that has an address; 0 if the file has none. */
	uint32_t address;    /* The address of the first byte. */

	size_t error_line; /* 0 if the whole file is at fault. */
	char problem[HEX_FILE_PROBLEM_SIZE];
};

/*
 * Reads bare hex as hex_parse() does, with comments after # or //; a C array; rows with addresses;
 * Intel HEX; or S-records. Addresses must follow each other, and what could be read in two ways is
 * refused. `max_size` limits what a line of "*" may stand for. Call hex_file_done() in any case.
 */
bool hex_file_read(struct hex_file *file, const void *content, size_t content_size,
                   size_t max_size);
void hex_file_done(struct hex_file *file);

/* Whether the content is hex text, well-formed or not, rather than raw bytes. */
bool hex_file_is_likely(const void *content, size_t content_size);

/* Sixteen bytes a line, in a malloc'd string. */
char *hex_file_format(const uint8_t *bytes, size_t size);
