/* The simulator's side of the device nodes that programs open through the preload library. */
#pragma once

#include <stdbool.h>

bool usbfs_start(const char *folder, char **error);
void usbfs_stop(void);
/* Sends the answers collected in this turn of the loop, so that each program wakes once. */
void usbfs_flush(void);
