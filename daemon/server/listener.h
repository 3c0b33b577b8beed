/* The listening socket: systemd's, or our own. */
#pragma once

#include <stdbool.h>

/* Clients queue up from now on. On failure it logs why. */
bool listener_open(const char *path);
/* The callback takes a non-blocking descriptor over. */
void listener_start(void (*callback)(int fd));
/* For a while, leaves new clients to the next daemon, if systemd keeps the socket for one. */
void listener_hold_back(void);
void listener_close(void);
