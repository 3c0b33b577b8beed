/* Strings, numbers, files, the clock and word lists. */
#include "util.h"

#include <ctype.h>
#include <errno.h>
#include <fcntl.h>
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <time.h>
#include <unistd.h>

#include "text.h"

void *must(void *allocated)
{
	if (allocated)
		return allocated;
	fputs("slotctl: out of memory\n", stderr);
	exit(EXIT_FAILURE);
}

__attribute__((format(printf, 1, 0))) static char *string_formatv(const char *format,
                                                                  va_list arguments)
{
	char *text;

	return must(vasprintf(&text, format, arguments) < 0 ? NULL : text);
}

char *string_format(const char *format, ...)
{
	va_list arguments;
	char *text;

	va_start(arguments, format);
	text = string_formatv(format, arguments);
	va_end(arguments);
	return text;
}

void string_join(char **list, const char *separator, const char *item)
{
	char *longer = string_format("%s%s%s", *list ? *list : "", *list ? separator : "", item);

	string_release(list);
	*list = longer;
}

char *string_printable(const char *text)
{
	size_t length = strlen(text);
	char *copy = must(malloc(length + 1));

	text_copy_printable(copy, length + 1, text, length);
	return copy;
}

char *string_format_printable(const char *format, va_list arguments)
{
	AUTO_STRING text = string_formatv(format, arguments);

	return string_printable(text);
}

void free_secret(void *data, size_t size)
{
	if (data)
		explicit_bzero(data, size);
	free(data);
}

void string_release(char **string)
{
	free_secret(*string, *string ? strlen(*string) : 0);
}

bool number_parse(const char *text, uint64_t max, uint64_t *ret)
{
	size_t length = strlen(text);
	bool suffixed = length > 0 && tolower((unsigned char)text[length - 1]) == 'h';
	bool hex = suffixed || strncasecmp(text, "0x", 2) == 0;
	char *end;

	if (!isxdigit((unsigned char)*text))
		return false;
	errno = 0;
	*ret = strtoull(text, &end, hex ? 16 : 10);
	return errno == 0 && end == text + length - suffixed && *ret <= max;
}

bool path_is_standard_output(const char *path)
{
	return strcmp(path, "-") == 0 || strcmp(path, "/dev/stdout") == 0;
}

static int fd_read(int fd, uint8_t *data, size_t limit, size_t *size)
{
	while (*size <= limit) {
		ssize_t count = read(fd, data + *size, limit + 1 - *size);

		if (count <= 0)
			return count < 0 ? -errno : 0;
		*size += count;
	}
	return -EFBIG;
}

/* The buffer has its full size at once, since growing it would leave copies of secrets behind. */
int file_read(const char *path, size_t limit, uint8_t **ret_data, size_t *ret_size)
{
	int fd = strcmp(path, "-") == 0 ? dup(STDIN_FILENO) : open(path, O_RDONLY | O_CLOEXEC);
	size_t size = 0;
	uint8_t *data;
	int r;

	*ret_data = NULL;
	*ret_size = 0;
	if (fd < 0)
		return -errno;
	data = must(malloc(limit + 1));
	r = fd_read(fd, data, limit, &size);
	close(fd);
	if (r < 0) {
		free_secret(data, size);
		return r;
	}
	data[size] = '\0';
	*ret_data = data;
	*ret_size = size;
	return 0;
}

uint64_t monotonic_us(void)
{
	struct timespec now;

	clock_gettime(CLOCK_MONOTONIC, &now);
	return (uint64_t)now.tv_sec * 1000000 + now.tv_nsec / 1000;
}

bool word_parse(const struct word *words, const char *text, int *ret)
{
	for (; words->name; words++) {
		if (strcasecmp(words->name, text) == 0) {
			*ret = words->value;
			return true;
		}
	}
	return false;
}

const char *word_name(const struct word *words, int value)
{
	while (words->name && words->value != value)
		words++;
	return words->name ? words->name : "unknown";
}
