/* A reader's commands: as many in flight as it allows, and the rest in order of arrival. */
#pragma once

#include "reader/driver.h"

void queue_init(struct reader *reader);

/* Leads to the runner's replied() or failed(). */
void queue_add(struct reader *reader, struct runner *runner);
/* Takes the runner's command back, and reports COMMAND_ABANDONED if it is in flight. */
void queue_remove(struct reader *reader, struct runner *runner);
bool queue_is_in_flight(const struct runner *runner);
unsigned queue_count_busy_slots(const struct reader *reader);

/* Sends as many of the waiting commands as the reader can take. */
void queue_pump(struct reader *reader);

/* For the driver's listener. */
void queue_replied(struct reader_slot *slot, struct reader_reply *reply);
void queue_extend(struct reader_slot *slot);
void queue_garbled(struct reader_slot *slot, const char *defect);

/* Both spare the commands of the reader's own setup. */
void queue_fail_in_flight(struct reader *reader, enum error code, const char *message);
void queue_fail_all(struct reader *reader, enum error code, const char *message);

/* Shortens a wait to `command-timeout`, if the configuration sets that. */
unsigned queue_limit_wait(unsigned timeout_ms);
