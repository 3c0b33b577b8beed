/*
 * An operation is a conversation with a reader, written as a step function without I/O.
 *
 * step() is called once with in == NULL and then once with each reply. Timeouts, garbled replies
 * and unplugging never reach it: the runner ends the operation then, with the outcome as it
 * stands. To nest, embed the child's state, hand it the same operation, and pass replies down
 * until it returns something other than STEP_SEND.
 */
#pragma once

#include "base/failure.h"
#include "reader/command.h"

enum step {
	STEP_SEND, /* `command` is filled */
	STEP_DONE,
	STEP_FAILED, /* `failure` is filled */
};

struct operation {
	enum step (*step)(struct operation *operation, const struct reader_reply *in);
	struct reader_command command;

	/*
	 * failure.outcome is true at all times. It starts as NOT_SENT, the runner makes it UNKNOWN
	 * when a command with `commits` goes out, and the steps change it when they learn more.
	 */
	struct failure failure;
	/* Steps set this while the card is between two whole commands. Sending clears it. */
	bool in_step;
	/* The failure left the card out of step with us, so the card must be reset. */
	bool needs_reset;
	/* Set from outside: fail with ERROR_CANCELLED at the next point where that is safe. */
	bool stop_requested;

	/* Steps raise this whenever the card has moved forward; it renews the default timeout. */
	unsigned advances;
	/* Raised whenever the card asks for time, by S(WTX) or through a CCID time extension. */
	unsigned time_requests;
	/* For a progress bar, in any unit. With a total of 0 nothing is reported. */
	uint32_t progress_done;
	uint32_t progress_total;
};

enum step operation_send(struct operation *operation, struct reader_command command);

enum step operation_fail(struct operation *operation, enum error code, const char *format, ...)
	__attribute__((format(printf, 3, 4)));

/* Fails with the error in a failed reply. If the command took data to a card, sets needs_reset. */
enum step operation_fail_reply(struct operation *operation, const struct reader_reply *reply);

/* The runner calls this when `command` goes out, or may have. */
void operation_mark_sent(struct operation *operation);
