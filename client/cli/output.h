/* Values as JSON and as text. Text from outside is made printable here. */
#pragma once

#include <jansson.h>

#include "slotd.h"

/* None of these returns NULL. */
json_t *json_text(const char *text);
json_t *json_text_or_null(const char *text); /* null for "" */
json_t *json_texts(const char *const *texts, size_t count);
json_t *json_hex(const uint8_t *bytes, size_t size);
json_t *json_time(uint64_t time_us);
json_t *json_holder(const struct slotd_holder *holder); /* null for NULL */

/* Prints one flushed line, and takes the value over. */
void json_print(json_t *value);

/* These return malloc'd strings. */
char *time_format(uint64_t time_us); /* Local time, to the millisecond. */
char *duration_format(uint64_t ms);

/* Prints bytes in rows of 16, the first behind the prefix and the others under it. */
void hex_print(const char *prefix, const uint8_t *bytes, size_t size);
/* Like hex_print(), for bytes that are already text, with two characters for each. */
void digits_print(const char *prefix, const char *digits);
