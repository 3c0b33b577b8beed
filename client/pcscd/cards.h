/* One client's card handles, and the commands that work on them. */
#pragma once

#include "card-type.h"
#include "connection.h"
#include "handle.h"

/* As in pcsc-lite. */
#define CARDS_MAX 200

struct cards {
	struct handle_owner owner; /* It comes first, so that it can be cast to this struct. */
	struct connection *connection;
	LIST_HEAD(, handle) handles;
	size_t count;
	struct card_types types;
	uint8_t *answer; /* The output buffer of the command that is being served. */

	void (*released)(void *data); /* Set while the handles are being released. */
	void *data;
};

void cards_init(struct cards *cards, struct connection *connection, const struct peer *peer);
/* Drops the handles at once. The daemon treats that as a crash of the client. */
void cards_done(struct cards *cards);

/* Serves the connection's request, which is a connect or a command on a card. */
void cards_serve(struct cards *cards);

/* Disconnects every handle, as at the end of a context, and then calls back, perhaps at once. */
void cards_release(struct cards *cards, void (*released)(void *data), void *data);

/* Whether a call or a transaction is under way. */
bool cards_are_busy(const struct cards *cards);

/* The reader's protocol, as this client's SCardStatus() must find it in the table. */
DWORD cards_protocol(const struct cards *cards, const struct reader *reader);

/* Returns an id for a context or a handle. It is positive in 32 bits, and hardly ever repeats. */
uint32_t next_number(void);
