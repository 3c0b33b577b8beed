/* Text from outside: files as people save them, and strings from devices and clients. */
#pragma once

#include <stddef.h>

/*
 * Turns a file's bytes into a malloc'd string of UTF-8 with LF line ends. It reads UTF-8 and
 * UTF-16, with or without a byte-order mark, and CR, LF or CRLF. A no-break space becomes a
 * space, and a final Ctrl-Z is dropped. Bytes of a legacy code page pass through, as they can
 * matter only in comments. Returns 0, -EILSEQ for what is not text, or -ENOMEM.
 */
int text_decode(const void *bytes, size_t size, char **ret_text);

/*
 * Copies as many whole characters as fit, and terminates the copy. Control characters, direction
 * overrides and bytes that are not UTF-8 become '?', so the copy is safe in logs and terminals.
 */
void text_copy_printable(char *to, size_t capacity, const char *from, size_t size);
