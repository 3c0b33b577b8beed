/* Puts one message between daemon and reader into words. It takes any bytes, and does no I/O. */
#pragma once

#include "slotd.h"

struct decoded {
	const char *name; /* "XfrBlock" */
	char fields[128]; /* "slot 0, seq 7" */
	size_t body;      /* Where the bytes start that the fields do not cover. */
};

void trace_decode(const struct slotd_trace *trace, struct decoded *ret);
