/* A client, as the slots see it. */
#pragma once

#include <stdint.h>
#include <sys/types.h>

#include "base/failure.h"
#include "base/log.h"

#define PROGRAM_NAME_SIZE 32

struct peer {
	uint64_t id; /* one for each connection; never 0 */
	pid_t pid;
	uid_t uid;
	char program[PROGRAM_NAME_SIZE];
};

/* A client that has, or wants, a slot. */
struct holder {
	struct peer peer;
	uint64_t since_ms;
};

/* `slot` may be NULL, and `code` ERROR_NONE. */
static inline struct log_fields peer_log_fields(const struct peer *peer, const char *slot,
                                                enum error code)
{
	return (struct log_fields){ .slot = slot,
		                    .error = code ? error_label(code) : NULL,
		                    .program = peer->program,
		                    .pid = peer->pid,
		                    .uid = peer->uid };
}
