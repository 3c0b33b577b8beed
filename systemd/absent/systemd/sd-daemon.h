/* For -Dsystemd=disabled. Without systemd, nobody passes a socket or listens for notices. */
#pragma once

#include <stddef.h>
#include <stdint.h>

#define SD_LISTEN_FDS_START 3

static inline int sd_listen_fds(int unset_environment)
{
	return 0;
}

static inline int sd_is_socket_unix(int fd, int type, int listening, const char *path,
                                    size_t length)
{
	return 0;
}

static inline int sd_watchdog_enabled(int unset_environment, uint64_t *usec)
{
	return 0;
}

static inline int sd_notify(int unset_environment, const char *state)
{
	return 0;
}

static inline int sd_notifyf(int unset_environment, const char *format, ...)
{
	return 0;
}
