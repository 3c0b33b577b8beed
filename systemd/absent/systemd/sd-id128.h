/* For -Dsystemd=disabled. The daemon then numbers its events from a random start. */
#pragma once

#include <errno.h>
#include <stdint.h>

typedef struct {
	uint64_t qwords[2];
} sd_id128_t;

static inline int sd_id128_from_string(const char *text, sd_id128_t *ret)
{
	return -ENOSYS;
}

static inline int sd_id128_get_boot(sd_id128_t *ret)
{
	return -ENOSYS;
}
