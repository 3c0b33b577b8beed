/* All readers that are plugged in, usable or not. */
#pragma once

#include "reader/reader.h"

#define READERS_MAX 128

/* Returns 0 or a negative errno. */
int readers_start(const struct reader_listener *listener);
/* Removes every reader. Keep the loop running until readers_are_closed(), then call done. */
void readers_stop(void);
bool readers_are_closed(void);
void readers_done(void);

/* Of struct reader, by `link`. */
struct list *readers_list(void);

/* Whether each reader has its slots, or a reason to have none. */
bool readers_are_settled(void);

/* Follows a new configuration. */
void readers_reconfigure(void);
