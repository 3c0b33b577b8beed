/* A reader's commands: one in flight for all its slots, the rest in order of arrival. */
#pragma once

#include "reader/reader.h"

void queue_init(struct reader *reader);
void queue_done(struct reader *reader);

/* Leads to runner_take_reply() or runner_cut(). */
void queue_add(struct reader *reader, struct runner *runner);
/* Takes the runner's command back, and aborts it if it is in flight. */
void queue_remove(struct reader *reader, struct runner *runner);

/* Sends the next command if the reader is free. */
void queue_pump(struct reader *reader);

/* For a reader whose link is closed. */
void queue_fail_current(struct reader *reader, enum error code, const char *message);
void queue_fail_all(struct reader *reader, enum error code, const char *message);
