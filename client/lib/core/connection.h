/* The connection to the daemon, which everything else in the library hangs on. */
#pragma once

#include "core/request.h"
#include "core/stream.h"
#include "events.h"

#define NEVER UINT64_MAX

struct slotd {
	unsigned references; /* The caller's, and one for each slot handle and request. */
	bool closed;
	bool abandoned;
	char *path;
	char program[32];
	char daemon_version[32];

	struct stream stream;
	bool welcomed;
	uint32_t last_id; /* Ids go on across connections, so an old one never means a new thing. */
	bool ids_wrapped;
	struct request_list pending; /* In the order of sending. */
	struct request_list finished;
	LIST_HEAD(, slotd_slot) slots;
	struct subscription subscription;

	unsigned response_timeout_ms;
	uint64_t heard_ms;
	uint64_t probed_ms; /* NEVER unless a probe is out. */

	struct error last_error;
	slotd_connection_fn *on_connection;
	void *connection_data;
	slotd_trace_fn *on_trace;
	void *trace_data;
};

uint64_t clock_ms(void);

struct slotd *connection_ref(struct slotd *slotd);
void connection_unref(struct slotd *slotd);

/* Connects if need be, and sends what it can of the pending requests. Runs no callback. */
void connection_send(struct slotd *slotd);

/*
 * Hangs up and fails the pending requests; their outcome is unknown unless the error's is NOT_SENT.
 * With `retry`, those that the daemon never got go to a new connection instead. Runs callbacks.
 */
void connection_lose(struct slotd *slotd, const struct error *error, bool retry);

void connection_notify(struct slotd *slotd, const struct slotd_error *error);
