/*
 * What a struct slotd keeps. The core is four layers, each of which calls only those before it:
 * client, request, connection, dispatch. The calls of slotd.h lie above them all.
 */
#pragma once

#include "core/error.h"
#include "core/result.h"
#include "core/stream.h"
#include "lists.h"

#define NEVER UINT64_MAX

TAILQ_HEAD(request_list, slotd_request);

/* How the core's news reaches the slot handles, the subscription and the trace. */
struct client_listener {
	/* The request is about to be delivered. */
	void (*finished)(struct slotd_request *request);
	/* An event or a trace message has come. Returns false if memory ran out. */
	bool (*received)(struct slotd *slotd, struct result *result);
	/* The daemon has forgotten the client. What is still pending has reached no daemon. */
	void (*disconnected)(struct slotd *slotd);
	/* Whether the id of a request that is done still names something in the daemon. */
	bool (*uses_id)(const struct slotd *slotd, uint32_t id);
	/* When due() wants to be called, or NEVER. */
	uint64_t (*deadline)(const struct slotd *slotd);
	void (*due)(struct slotd *slotd);
	/* The last reference has gone. */
	void (*released)(struct slotd *slotd);
};

struct slotd {
	unsigned references; /* The caller's, and one for each slot handle and request. */
	bool closed;
	bool abandoned;
	char *path;
	char program[32];
	char daemon_version[32];
	Slotd__Credentials *on_behalf_of; /* One allocation with its groups, or NULL. */

	struct stream stream;
	bool welcomed;
	bool ever_welcomed;
	/* Ids keep counting across connections, so that an old id never names something new. */
	uint32_t last_id;
	bool ids_wrapped;
	struct request_list pending; /* In the order of sending. */
	struct request_list paused;
	struct request_list finished;

	unsigned response_timeout_ms;
	uint64_t heard_ms;
	uint64_t probed_ms; /* NEVER unless a probe is out. */

	struct error last_error;
	slotd_connection_fn *on_connection;
	void *connection_data;

	/* The core calls the listener, and leaves the members after it alone. */
	const struct client_listener *listener;
	LIST_HEAD(, slotd_slot) slots;
	struct subscription *subscription;
	slotd_trace_fn *on_trace;
	void *trace_data;
};

uint64_t clock_ms(void);

/* Returns NULL if memory ran out. */
struct slotd *client_new(const char *socket_path, const char *program,
                         const struct client_listener *listener);
struct slotd *client_ref(struct slotd *slotd);
void client_unref(struct slotd *slotd);

/* Runs the program's connection callback. */
void client_notify(struct slotd *slotd, const struct slotd_error *error);
