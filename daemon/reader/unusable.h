/* Why a reader has no slots, in words that name the remedy. */
#pragma once

#include "reader/reader.h"

/* Also logs the reason, if the cause is new. */
void unusable_set(struct reader *reader, enum unusable_cause cause, const char *format, ...)
	__attribute__((format(printf, 3, 4)));

/* The same for the negative errno with which its link failed to open. */
void unusable_set_open_error(struct reader *reader, int error);
