/* The listening socket. */
#pragma once

#include <stdbool.h>

/* Uses the socket that systemd has passed, or else creates one at `path`. Logs a failure. */
bool listener_open(const char *path, void (*accepted)(int fd));
void listener_close(void);
