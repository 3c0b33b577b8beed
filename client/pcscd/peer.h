/* The program at the other end of a connection, as the kernel reports it. */
#pragma once

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

struct peer {
	uint32_t pid;
	uint32_t uid;
	uint32_t gid;
	uint32_t *groups;
	size_t group_count;
	char program[32];
};

/* Call peer_done() even if peer_identify() has failed. */
bool peer_identify(struct peer *peer, int fd);
void peer_done(struct peer *peer);

/* 0 if the peer itself could connect to this socket, -EACCES if not, or another negative errno. */
int peer_may_connect(const struct peer *peer, const char *path);
