/* A client, as the slots see it. */
#pragma once

#include <stdint.h>
#include <sys/types.h>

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
