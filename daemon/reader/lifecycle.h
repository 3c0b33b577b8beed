/* A reader's life and recovery. Only reader.c uses this header. */
#pragma once

#include "reader/reader.h"

/* Leaves the reader closed. READER_START opens it. */
void lifecycle_init(struct reader *reader);
/* Closes the reader for good and removes its slots. */
void lifecycle_done(struct reader *reader);
