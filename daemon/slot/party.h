/* A client, as the slots see it. */
#pragma once

#include <stdint.h>
#include <sys/types.h>

struct party {
	uint64_t id; /* one for each connection; never 0 */
	pid_t pid;
	uid_t uid;
	char program[32];
};

/* A party that has, or wants, a slot. */
struct claim {
	struct party party;
	uint64_t since_ms;
};
