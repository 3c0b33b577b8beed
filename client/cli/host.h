/* What the doctor asks of the system. */
#pragma once

#include <stdbool.h>
#include <sys/stat.h>
#include <sys/types.h>

/* The pid of some process with this name, or 0. */
pid_t host_find_process(const char *name);

/* Whether the user database puts the user in the group, whatever this login has. */
bool host_user_is_in_group(uid_t uid, gid_t gid);

/* Whether the file's mode lets the user read and write it. */
bool host_user_may_use(uid_t uid, const struct stat *file);

/*
 * Runs a program, and gathers its output and messages in a malloc'd string. Returns its exit
 * status, or a negative errno: -ETIMEDOUT after ten seconds of silence.
 */
int host_run(const char *const *argv, char **ret_output);
