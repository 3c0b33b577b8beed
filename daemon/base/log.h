/* Logging, to the journal with fields or to standard error. No message may hold a secret. */
#pragma once

#include <stdint.h>
#include <sys/types.h>
#include <syslog.h>

/* What a message is about. Each member may be left out. */
struct log_fields {
	const char *reader; /* its port */
	const char *slot;
	const char *error;
	const char *program; /* with pid and uid */
	pid_t pid;
	uid_t uid;
};

void log_init(void);
void log_set_level(int level);
/* Returns a syslog level, or -1. */
int log_level_from_name(const char *name);

/* Never blocks: a message for which there is no room is dropped, and the log says so later. */
void log_with(int level, const struct log_fields *fields, const char *format, ...)
	__attribute__((format(printf, 3, 4)));

/* How many messages were left out, because nobody read the log or there were too many. */
uint64_t log_dropped(void);

#define log_plain(level, ...) log_with(level, &(struct log_fields){ 0 }, __VA_ARGS__)
