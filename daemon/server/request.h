/*
 * One request, from its frame to its reply. A handler ends by doing exactly one of: reply, fail,
 * submit, or keep the request and set `cancel`. A helper here that returns NULL or false has
 * answered and freed the request already, so the handler just returns.
 */
#pragma once

#include "config.h"
#include "list.h"
#include "slot/job.h"
#include "slotd.pb-c.h"

struct connection;

struct request {
	struct list link;
	struct connection *connection; /* It may be closed, but lives as long as its requests. */
	Slotd__Request *message;       /* Its bytes stay valid until the reply. */
	size_t memory;                 /* charged to the user */

	struct job job;
	struct slot *slot; /* from request_find_*(); not to be used once the handler has returned */
	struct turn *turn;
	void (*finished)(struct request *request);
	/* For a kept request: must lead to its reply soon. */
	void (*cancel)(struct request *request);
	uint64_t progress_ms;

	void *state;
	size_t state_size;
	void (*state_done)(void *state);
};

/* Takes the message. Returns NULL, without answering, if memory is short. */
struct request *request_new(struct connection *connection, Slotd__Request *message);

/* Zeroed memory that is wiped with the request. `done` may be NULL. */
void *request_allocate_state(struct request *request, size_t size, void (*done)(void *state));

/* The slot that a card command means, if the client has all the `rights` (enum right) on it. */
struct slot *request_find_card_slot(struct request *request, unsigned rights);
/* Likewise for a command that needs no card. */
struct slot *request_find_reader_slot(struct request *request, unsigned rights);

/* Queues request->job on the slot found, in the request's transaction or in a turn of its own. */
void request_submit(struct request *request, void (*finished)(struct request *request));

/* Sends `reply` with the id, and the job's failure and stamp, filled in. Frees the request. */
void request_reply(struct request *request, Slotd__Reply *reply);
/* The same without a result. */
void request_reply_empty(struct request *request);

/* Refuses a request of which nothing was sent. */
void request_fail(struct request *request, enum error code, const char *format, ...)
	__attribute__((format(printf, 3, 4)));

void request_cancel(struct request *request);
