/* Sends one command to a running simulator. */
#pragma once

#include <jansson.h>

/* Returns the reply, or NULL with a message to free. */
json_t *control_call(const char *path, char **words, char **error);
