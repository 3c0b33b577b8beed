/* The listening socket: systemd's, or our own. */
#pragma once

#include <stdbool.h>

/* Opens the socket, so that clients can queue up. On failure it logs why. */
bool listener_open(const char *path);
/* Starts to accept clients. The callback owns each new descriptor, which is non-blocking. */
void listener_start(void (*callback)(int fd));
/*
 * If systemd holds the socket, stops accepting for a while, so that the next daemon gets the new
 * clients.
 */
void listener_hold_back(void);
void listener_close(void);
