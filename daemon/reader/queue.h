/* A reader's commands: one in flight for all its slots, the rest in order of arrival. */
#pragma once

#include "reader/driver.h"

void queue_init(struct reader *reader);

/* Leads to the runner's replied() or failed(). */
void queue_add(struct reader *reader, struct runner *runner);
/* Takes the runner's command back, and reports READER_ABANDONED if it is in flight. */
void queue_remove(struct reader *reader, struct runner *runner);

/* Sends the next command if the reader is free. */
void queue_pump(struct reader *reader);

/* For the driver's listener. */
void queue_replied(struct reader *reader, struct reader_reply *reply);
void queue_more_time(struct reader *reader);
void queue_garbled(struct reader *reader, const char *defect);

/* Shortens a wait to the configured command-timeout. */
unsigned queue_limit_wait(unsigned timeout_ms);

void queue_fail_current(struct reader *reader, enum error code, const char *message);
void queue_fail_all(struct reader *reader, enum error code, const char *message);
