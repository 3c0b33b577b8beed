/* The last failures that clients were told, for an operator who comes later. */
#pragma once

#include "base/failure.h"
#include "config/config.h"
#include "turn/peer.h"

#define RECENT_ERRORS_MAX 32

struct recent_error {
	uint64_t time_us;
	enum error code;
	char slot[SLOT_NAME_SIZE];
	char program[PROGRAM_NAME_SIZE];
	char message[FAILURE_MESSAGE_SIZE];
};

void recent_errors_add(const char *slot, const struct failure *failure, const char *program);

/* 0 is the oldest. NULL after the last. */
const struct recent_error *recent_errors_at(size_t index);
