/*
 * A handle is something that outlasts the request that made it, and is named by that request's id.
 */
#pragma once

#include "server/connection.h"

enum handle_kind {
	HANDLE_TRANSACTION,
	HANDLE_ATTACHMENT,
	HANDLE_SUBSCRIPTION,
	HANDLE_TRACE,
};

/* Each kind of handle embeds this struct as its first member. */
struct handle {
	struct list link;
	struct connection *connection;
	uint32_t id;
	enum handle_kind kind;
	size_t size;
	/* Ends what the handle stands for, when the client has not ended it itself. */
	void (*end)(struct handle *handle);
};

/* This handle exists from the arrival of Begin until that of End, or until the Begin fails. */
struct open_transaction {
	struct handle handle;
	struct transaction *transaction;
};

/* Allocates `size` zeroed bytes. NULL if memory is short. */
void *handle_new(struct connection *connection, uint32_t id, enum handle_kind kind, size_t size,
                 void (*end)(struct handle *handle));
void handle_free(struct handle *handle);
/* Calls end() and frees the handle, which may be NULL. */
void handle_close(struct handle *handle);

struct handle *handle_find_any(struct connection *connection, uint32_t id);
void *handle_find(struct connection *connection, enum handle_kind kind, uint32_t id);
void *handle_first(struct connection *connection, enum handle_kind kind);
unsigned handle_count(struct connection *connection, enum handle_kind kind);
