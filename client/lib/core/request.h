/*
 * One call to the daemon. To add a kind of call, describe it in a struct call, fill in its wire
 * message and pass both to request_start() or slot_start(); reader.c has the plainest examples.
 */
#pragma once

#include "core/client.h"

enum call_trait {
	/* The call belongs to the handle's transaction and attachment. */
	CALL_TAKES_TURN = 1 << 0,
	CALL_NEEDS_CARD = 1 << 1,    /* The call names the card that the handle is bound to. */
	CALL_HAS_EFFECT = 1 << 2,    /* Without a reply, the call's outcome is unknown. */
	CALL_UNCANCELLABLE = 1 << 3, /* The call releases something, so it must be sent. */
	CALL_CARD_COMMAND = CALL_TAKES_TURN | CALL_NEEDS_CARD | CALL_HAS_EFFECT,
};

struct call {
	unsigned traits;
	Slotd__Reply__ResultCase result; /* What a successful reply must carry. */
	/* Converts that result, even if the reply also has an error. */
	convert_fn *convert;
	/* Updates the library's state after any completion, before the caller hears of it. */
	void (*finish)(struct slotd_request *request);
	/* Needed if finish() may pause the request. It must call request_restart(). */
	void (*resume)(struct slotd_request *request);
};

enum request_state {
	REQUEST_PENDING,  /* In the connection's list of unanswered requests. */
	REQUEST_FINISHED, /* In its list of results to deliver. */
	REQUEST_DONE,
	REQUEST_PAUSED, /* In its list of requests to send again. */
};

struct stamp {
	struct slotd_stamp public;
	char slot[48];
};

struct slotd_request {
	TAILQ_ENTRY(slotd_request) link;
	struct slotd *slotd;
	struct slotd_slot *slot; /* NULL once the handle is freed. Not valid when done. */
	const struct call *call;
	void *context; /* For call->finish; released with free(). */
	enum request_state state;
	uint32_t id;
	/* The request makes sense to a new connection only if these two ids are known there. */
	uint32_t transaction;
	uint32_t depends_on;
	/*
	 * When a paused request resumes, or from when a pending one expects to hear from the
	 * daemon.
	 */
	uint64_t due_ms;
	bool cancelled;
	bool unowned;      /* Nobody waits for it, so it is freed on delivery. */
	bool carried_over; /* It has moved to a new connection once. */
	bool moves_epoch;  /* It resets the card on purpose. */

	uint8_t *frame; /* NULL once it is sent in full. */
	size_t frame_size;
	size_t sent;

	slotd_done_fn *callback;
	void *callback_data;
	slotd_progress_fn *progress;
	void *progress_data;

	struct result *result;
	const void *value; /* From call->convert. */
	struct stamp stamp;
	struct error error;
};

/* These return NULL if memory ran out. request_new() only packs and queues. */
struct slotd_request *request_new(struct slotd *slotd, const struct call *call,
                                  Slotd__Request *wire);
/* call->finish may use this to withhold a failure, and have call->resume run at `until_ms`. */
void request_pause(struct slotd_request *request, uint64_t until_ms);
/* Makes a paused request pending, under a new id. */
void request_repack(struct slotd_request *request, Slotd__Request *wire);
/* Whether none of the request has left this process, or it is paused. */
bool request_is_unsent(const struct slotd_request *request);

/* A request that ends with this code without being sent. */
__attribute__((format(printf, 3, 4))) struct slotd_request *
request_refuse(struct slotd *slotd, enum slotd_code code, const char *format, ...);
struct slotd_request *request_refuse_flags(struct slotd *slotd);

/*
 * Lets a request of the library's own finish unwatched. If `request` is NULL because memory ran
 * out, the connection is closed, which makes the daemon release whatever the request would have.
 */
void request_disown(struct slotd *slotd, struct slotd_request *request);

/* The result, if the request is done and `convert` made it. */
const void *request_value(const struct slotd_request *request, convert_fn *convert);
bool request_succeeded(const struct slotd_request *request);

/* Only connection.c and dispatch.c use these. */
struct slotd_request *request_find(const struct slotd *slotd, uint32_t id);
void request_drop_frame(struct slotd_request *request);
void request_answer(struct slotd_request *request, struct result *result);
void request_fail(struct slotd_request *request, const struct error *error);
void request_deliver_all(struct slotd *slotd);

void stamp_set(struct stamp *stamp, const char *slot, uint64_t card_id, uint32_t epoch,
               bool used_by_other);
const struct slotd_stamp *stamp_get(const struct stamp *stamp);
