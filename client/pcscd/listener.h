/* The listening socket. */
#pragma once

#include <stdbool.h>

/* Takes systemd's socket if it has passed one, and otherwise makes one at `path`. Logs a failure.
 */
bool listener_open(const char *path, void (*accepted)(int fd));
void listener_close(void);
