/* The bytes that `memory write` takes from a file. */
#pragma once

#include "memory/call.h"

/* A file with addresses may set call->offset. Returns an exit status; free_secret() the bytes. */
int memory_load_input(struct memory_call *call, const char *path, struct bytes *ret);
