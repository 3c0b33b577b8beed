/* The control socket: a command on a line, in shell quoting, is answered by a line of JSON. */
#pragma once

#include <stdbool.h>

/* `quit` is called when a client asks the simulator to stop. */
bool control_start(const char *path, void (*quit)(void), char **error);
void control_stop(void);
/* Answers the waits whose condition has come true. */
void control_settle(void);
