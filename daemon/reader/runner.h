/* Carries one operation's commands to a reader slot and its replies back, within a deadline. */
#pragma once

#include "base/list.h"
#include "base/loop.h"
#include "reader/operation.h"

/* No card gets more time than this for one operation, however often it asks. */
#define READER_WORK_MAX_MS (15 * 60 * 1000)

struct reader;

enum urgency {
	URGENCY_NORMAL,
	URGENCY_SETUP,      /* may use a reader that is not ready yet */
	URGENCY_ASIDE,      /* for LEDs and the like; alternates with other waiting commands */
	URGENCY_BACKGROUND, /* lets other commands go first, for a while */
};

/* What sending a command changes. It is put back if the reader never starts that command. */
struct before_send {
	bool has_sent;
	bool in_step;
	enum outcome outcome;
};

struct runner {
	struct list link; /* in the reader's queue */
	struct reader *reader;
	unsigned slot;
	enum urgency urgency;
	/* Called once per operation, never from within runner_start(). */
	void (*ended)(struct runner *runner);
	/* Optional: called after each reply that does not end the operation. */
	void (*stepped)(struct runner *runner);
	/*
	 * Optional: called just before the operation's first command goes out, if that command has
	 * had to wait. If it returns false, the operation ends as cancelled, with nothing sent.
	 */
	bool (*is_wanted)(struct runner *runner);
	/* How the queue reports to the runner. The command goes out if due() returns true. */
	bool (*due)(struct runner *runner);
	void (*replied)(struct runner *runner, const struct reader_reply *reply);
	void (*extended)(struct runner *runner);
	void (*refused)(struct runner *runner); /* The reader was too busy to start the command. */
	void (*failed)(struct runner *runner, enum error code, const char *message);

	/* Whether the deadline moves when the card asks for time, or while other slots work. */
	bool time_requests_renew;

	struct operation *operation; /* NULL while idle */
	enum presence presence;      /* by the last reply */
	unsigned patience_ms;
	unsigned advances_seen;
	unsigned time_requests_seen;
	uint64_t started_ms;
	uint64_t queued_ms;
	struct timer pause;
	struct timer deadline;
	bool starting; /* within runner_start() */
	bool has_sent;
	bool finished; /* but ended() has not been called yet */
	struct before_send before_send;
	struct failure invalidation;
};

void runner_init(struct runner *runner, struct reader *reader, unsigned slot, enum urgency urgency,
                 void (*ended)(struct runner *runner));

/* The operation times out when it has not advanced for `patience_ms`. */
void runner_start(struct runner *runner, struct operation *operation, unsigned patience_ms);

/* Ends the operation, if any, now. ended() runs before this returns. */
void runner_cut(struct runner *runner, enum error code, const char *message);

/*
 * Lets no further command out, because the card is no longer the same. The reply to a command in
 * flight may still complete the operation. Otherwise the operation fails with this error.
 */
void runner_invalidate(struct runner *runner, enum error code, const char *message);
