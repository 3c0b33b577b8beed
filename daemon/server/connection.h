/* A client's socket: frames in, frames out, and a bound on both. */
#pragma once

#include "base/buffer.h"
#include "base/failure.h"
#include "base/list.h"
#include "base/log.h"
#include "base/loop.h"
#include "server/quota.h"
#include "slotd.pb-c.h"
#include "turn/peer.h"

struct connection;

/* All these callbacks run from the loop. */
struct connection_handler {
	/* The handler now owns the message. */
	void (*received)(struct connection *connection, Slotd__Request *message);
	/* The client has taken all output, after a time of congestion. */
	void (*drained)(struct connection *connection);
	/* A reply is about to be queued while `awaits_slice` is set. */
	void (*replying)(struct connection *connection);
	void (*closed)(struct connection *connection);
};

enum connection_state {
	CONNECTION_OPEN,
	CONNECTION_CLOSING,
	CONNECTION_CLOSED, /* The connection is freed once its requests have ended. */
};

struct connection {
	struct list link;
	const struct connection_handler *handler;
	enum connection_state state;
	struct peer peer;
	struct quota *quota;
	gid_t gid;
	gid_t *groups; /* fetched when a rule first asks */
	size_t group_count;

	int fd;
	struct event readable;
	struct event writable;
	struct timer deadline;
	struct deferral deferral;
	struct buffer input; /* what is left over from a read */
	struct buffer output;
	size_t buffers_charged;
	bool paused;  /* Too much output is queued, so we take no more requests. */
	bool blocked; /* The socket is full. */
	bool was_congested;
	bool awaits_slice; /* Events are due to it, and must go out ahead of any reply. */

	bool greeted;
	bool stopping;
	struct list requests;
	unsigned request_count;
	struct list handles;
	struct list sessions;
	uint64_t seen_open_us;
};

/* The new connection owns the descriptor. */
void connection_accept(int fd, const struct connection_handler *handler);

/* Lists every struct connection, by its `link`. */
struct list *connections_list(void);

/*
 * Both functions only queue output. They never call back, and do nothing once the connection is
 * closing. connection_send() returns false, and queues nothing, if the message overflows a frame.
 */
bool connection_send(struct connection *connection, const Slotd__Message *message);
void connection_send_frame(struct connection *connection, const struct buffer *frame);

/*
 * Whether the client is behind with reading, so that events, traces and progress should wait or be
 * left out. If so, drained() will follow.
 */
bool connection_is_congested(struct connection *connection);

/* Whether the client has closed its end, although we have not read up to there yet. */
bool connection_is_given_up(struct connection *connection);

/* From now on the client counts as this program. Returns false if that user has no room. */
bool connection_act_for(struct connection *connection, const Slotd__Credentials *credentials);

/* The connection closes once the current callback has returned. */
void connection_hang_up(struct connection *connection);
/* Logs why, tells the client, and hangs up. */
void connection_refuse(struct connection *connection, enum error code, const char *format, ...)
	__attribute__((format(printf, 3, 4)));

/* Call this after a request has left `requests`. The last one lets a closed connection be freed. */
void connection_release(struct connection *connection);

struct log_fields connection_log_fields(const struct connection *connection);
