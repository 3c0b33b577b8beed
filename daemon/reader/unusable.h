/* Why a reader has no slots, in words that name the remedy. */
#pragma once

#include "reader/reader.h"

/* Marks the reader as unusable, and logs the reason if the cause is new. */
void unusable_set(struct reader *reader, enum unusable_cause cause, const char *format, ...)
	__attribute__((format(printf, 3, 4)));

/* Does the same for a link that failed to open with this negative errno. */
void unusable_set_open_error(struct reader *reader, int error);
