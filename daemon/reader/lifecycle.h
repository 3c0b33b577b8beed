/* A reader's life and recovery. Only reader.c uses this header. */
#pragma once

#include "reader/reader.h"

/* Leaves the reader closed. READER_START opens it. */
void lifecycle_init(struct reader *reader);
/* Closes the reader for good and removes its slots. */
void lifecycle_done(struct reader *reader);

/* Says why the reader has no slots, in the log too if that is news. */
void lifecycle_set_unusable(struct reader *reader, enum unusable_cause cause, const char *format,
                            ...) __attribute__((format(printf, 3, 4)));
