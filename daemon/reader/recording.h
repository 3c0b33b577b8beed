/* A reader's description and its last messages, as the text that slotsim replays. */
#pragma once

#include <stdio.h>

#include "reader/reader.h"

/* With the name of one of the reader's slots, that slot's settings are included. */
void recording_print_header(FILE *file, const struct reader *reader, const char *slot);
void recording_print_messages(FILE *file, const struct reader *reader);
