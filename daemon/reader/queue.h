/* A reader's commands: one in flight for all its slots, the rest in order of arrival. */
#pragma once

#include "reader/driver.h"

void queue_init(struct reader *reader);

/* Leads to the runner's replied() or failed(). */
void queue_add(struct reader *reader, struct runner *runner);
/* Takes the runner's command back, and if it is in flight, stops until queue_resume(). */
void queue_remove(struct reader *reader, struct runner *runner);
void queue_resume(struct reader *reader);

/* Sends the next command if the reader is free. */
void queue_pump(struct reader *reader);
void queue_replied(struct reader *reader, struct reader_reply *reply);
void queue_more_time(struct reader *reader);
void queue_garbled(struct reader *reader, const char *defect);
unsigned queue_limit_wait(unsigned timeout_ms);

/* For a reader whose link is closed. */
void queue_fail_current(struct reader *reader, enum error code, const char *message);
void queue_fail_all(struct reader *reader, enum error code, const char *message);
