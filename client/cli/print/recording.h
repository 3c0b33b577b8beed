/* Traced messages as text, with ** for each masked byte. The strings are malloc'd. */
#pragma once

#include "slotd.h"

/* The bytes from `start` on, in spaced hex. */
char *trace_format_bytes(const struct slotd_trace *trace, size_t start);

/* The message's line in a recording that slotsim replays, behind a note of any gap before it. */
char *recording_format_message(const struct slotd_trace *trace);
