/* Small helpers that know nothing of slotd. */
#pragma once

#include <stdarg.h>
#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#define ARRAY_SIZE(array) (sizeof(array) / sizeof(*(array)))

/* These end the program when memory runs out. */
void *must(void *allocated);
__attribute__((format(printf, 1, 2))) char *string_format(const char *format, ...);

/* Appends to a malloc'd string, which may be NULL, with the separator between items. */
void string_join(char **list, const char *separator, const char *item);

/* A malloc'd copy that is safe for terminals and JSON. */
char *string_printable(const char *text);
__attribute__((format(printf, 1, 0))) char *string_format_printable(const char *format,
                                                                    va_list arguments);

/* Wipes and frees the data, which may be NULL. */
void free_secret(void *data, size_t size);

void string_release(char **string);
#define AUTO_STRING __attribute__((cleanup(string_release))) char *

/* Decimal, or hex as 0x1F or 1Fh. */
bool number_parse(const char *text, uint64_t max, uint64_t *ret);

/*
 * Whether the path is "-" or /dev/stdout. If standard output leads to a file, that file must not be
 * replaced or truncated.
 */
bool path_is_standard_output(const char *path);

/*
 * Reads a whole file, or standard input for "-", and puts a zero byte behind it. Returns 0 or a
 * negative errno, which is -EFBIG beyond the limit.
 */
int file_read(const char *path, size_t limit, uint8_t **ret_data, size_t *ret_size);

uint64_t monotonic_us(void);

/* A word for a value. A list ends with a NULL name, and a value's first name is the one shown. */
struct word {
	const char *name;
	int value;
};

bool word_parse(const struct word *words, const char *text, int *ret);
const char *word_name(const struct word *words, int value);
