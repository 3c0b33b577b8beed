/* All readers that are plugged in, usable or not. */
#pragma once

#include "reader/reader.h"

#define READERS_MAX 128

/* Returns 0 or a negative errno. */
int readers_start(const struct reader_listener *listener);
/* Removes every reader. Run the loop until readers_are_closed(), then call readers_done(). */
void readers_stop(void);
bool readers_are_closed(void);
void readers_done(void);

/* A list of struct reader, by `link`. */
struct list *readers_list(void);

/* Whether each reader has its slots, or a reason to have none. */
bool readers_are_settled(void);

/* Applies the current configuration to all readers. */
void readers_reconfigure(void);
