/*
 * One request, from its frame to its reply. A handler ends by doing exactly one of: reply, fail,
 * submit, or keep the request and set `cancel`. A helper here that returns NULL or false has
 * answered and freed the request already, so the handler just returns.
 */
#pragma once

#include "config/config.h"
#include "server/connection.h"
#include "turn/job.h"

#define REQUESTS_MAX 64 /* on one connection, with its open transactions */

struct request {
	struct list link;
	struct connection *connection; /* may be closed, but lives as long as its requests */
	Slotd__Request *message;       /* valid until the reply */
	size_t memory;                 /* charged to the user */
	unsigned rights;               /* those that the request has needed so far */

	struct job job;
	struct slot *slot; /* from request_find_*(); not to be used once the handler has returned */
	struct turn *turn;
	void (*finished)(struct request *request);
	/*
	 * A handler that keeps the request sets this callback, which must lead to a reply soon.
	 * job.cancelled has the error code.
	 */
	void (*cancel)(struct request *request);
	uint64_t progress_ms;
	bool failure_is_routine; /* A failure is then neither logged nor counted. */

	void *state;
	size_t state_size;
	void (*state_done)(void *state);
};

/* The request owns the message. Returns NULL, without answering, if memory is short. */
struct request *request_new(struct connection *connection, Slotd__Request *message);
struct request *request_find(struct connection *connection, uint32_t id);

/* Allocates zeroed memory that is wiped and freed with the request. `done` may be NULL. */
void *request_allocate_state(struct request *request, size_t size, void (*done)(void *state));

/* Request.wait_timeout_ms, with the default and the limit applied. */
uint32_t request_wait_timeout_ms(const struct request *request);

/* Whether an enum's value from the wire lies between 0 and `last`. */
bool request_check_enum(struct request *request, const char *field, int value, int last);

/* Whether the client has all the `rights` (enum right) on the slot, or on any if `slot` is NULL. */
bool request_check_rights(struct request *request, const char *slot, unsigned rights);
/* Whether the client has all the `rights` on every slot of this slot's reader. */
bool request_check_reader_rights(struct request *request, const struct slot *slot, unsigned rights);

/* After a reload, fails each request that has lost a right, unless it is with the card already. */
void requests_recheck_rights(struct connection *connection);

/* Whether a slot of this name or alias could come, and the client may watch it. */
bool request_check_future_slot(struct request *request, const char *name);

/* Finds the open transaction that Request.transaction names. */
struct transaction *request_find_transaction(struct request *request);

/* Finds the slot that a card command means, and checks that the client has the `rights` on it. */
struct slot *request_find_card_slot(struct request *request, unsigned rights);
/* Does the same for a command that needs no card. */
struct slot *request_find_reader_slot(struct request *request, unsigned rights);
/* Does the same for this name or alias, whichever slot the request itself names. */
struct slot *request_find_named_slot(struct request *request, const char *name, unsigned rights);

/* Queues request->job on the slot found, in the request's transaction or in a turn of its own. */
bool request_submit(struct request *request, void (*finished)(struct request *request));
/* Queues request->job as the first job of a new transaction on these slots. */
struct transaction *request_submit_first(struct request *request, struct slot *const *slots,
                                         size_t count, void (*finished)(struct request *request));

/* Sends `reply` with the id, and the job's failure and stamp, filled in. Frees the request. */
void request_reply(struct request *request, Slotd__Reply *reply);
/* Replies without a result. */
void request_reply_empty(struct request *request);
/* Replies with the slot's state, as the job has left it. */
void request_reply_slot(struct request *request);

/* Refuses a request of which nothing was sent. */
void request_fail(struct request *request, enum error code, const char *format, ...)
	__attribute__((format(printf, 3, 4)));
void request_fail_memory(struct request *request);

/*
 * Cancels the request, and may free it. With `hurry`, a command that is with the card is soon
 * aborted.
 */
void request_cancel(struct request *request, enum error code, bool hurry);
