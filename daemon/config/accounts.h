/* Looks up users and groups. A lookup can be slow, and only one thread may run one at a time. */
#pragma once

#include <stdbool.h>
#include <sys/types.h>

/*
 * Takes a name or a number. Returns 0, -ENOENT if there is no such account, or another negative
 * errno if the name service failed. On failure, *ret is (id_t)-1.
 */
int account_find(bool group, const char *name, id_t *ret);
