/* Starting programs on the virtual bus. */
#pragma once

#include <jansson.h>
#include <stdbool.h>

/* Works out the environment. Without a testbed folder, programs only get the control socket. */
bool launch_prepare(const char *testbed, const char *control, char **error);
void launch_done(void);
/* Borrowed: an object of variables and their values. */
json_t *launch_environment(void);
/* Replaces this process, or ends it with the status that a shell would give. */
_Noreturn void launch_exec(json_t *environment, char **command);
