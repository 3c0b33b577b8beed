/* A client's socket. It hands over one request at a time, and never waits for the client. */
#pragma once

#include "loop.h"
#include "message.h"

/* How long a client may take to be admitted, or to finish sending a request that it has begun. */
#define CONNECTION_STALL_MS 10000

/* Both are called from the loop, never from a function of the connection. */
struct connection_listener {
	/* The request is in `message` and `payload`, until connection_proceed(). */
	void (*request)(void *data);
	/* The socket is closed. `fault` is NULL if the client hung up. */
	void (*closed)(void *data, const char *fault);
};

enum connection_state {
	CONNECTION_READING,
	CONNECTION_READING_PAYLOAD,
	CONNECTION_SERVING,
	CONNECTION_CLOSING,
	CONNECTION_CLOSED,
};

struct connection {
	enum connection_state state;
	struct dialect dialect;
	bool admitted; /* An admitted client may be idle for ever. */
	const char *fault;

	int fd;
	struct event readable;
	struct event next_round;
	struct event stall_timer;
	uint8_t input[1024];
	size_t input_size;

	struct message message;
	uint8_t *payload;
	size_t payload_read;

	const struct connection_listener *listener;
	void *data;
};

/* Takes the descriptor over. */
void connection_init(struct connection *connection, int fd,
                     const struct connection_listener *listener, void *data);
void connection_done(struct connection *connection);

void connection_send(struct connection *connection, const void *bytes, size_t size);
/* Sends the request's body with the result, then `answer`, and proceeds to the next request. */
void connection_reply(struct connection *connection, LONG result, const void *answer, size_t size);
void connection_proceed(struct connection *connection);

void connection_close(struct connection *connection, const char *fault);
