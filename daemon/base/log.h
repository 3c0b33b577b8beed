/* Logging, to the journal with fields or to standard error. No message may hold a secret. */
#pragma once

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

void log_with(int level, const struct log_fields *fields, const char *format, ...)
	__attribute__((format(printf, 3, 4)));

#define log_plain(level, ...) log_with(level, &(struct log_fields){ 0 }, __VA_ARGS__)
