/* What outlasts the request that made it, and goes by that request's id. */
#pragma once

#include "server/connection.h"

enum handle_kind {
	HANDLE_TRANSACTION,
	HANDLE_ATTACHMENT,
	HANDLE_SUBSCRIPTION,
	HANDLE_TRACE,
};

/* The first member of a larger struct. */
struct handle {
	struct list link;
	struct connection *connection;
	uint32_t id;
	enum handle_kind kind;
	size_t size;
	/* Ends what the handle stands for, without the client's goodbye. */
	void (*end)(struct handle *handle);
};

/* It exists from Begin's arrival until End's, or until Begin fails. */
struct open_transaction {
	struct handle handle;
	struct transaction *transaction;
};

/* Allocates `size` zeroed bytes. NULL if memory is short. */
void *handle_new(struct connection *connection, uint32_t id, enum handle_kind kind, size_t size,
                 void (*end)(struct handle *handle));
void handle_free(struct handle *handle);
/* Ends and frees it. Takes NULL. */
void handle_close(struct handle *handle);

struct handle *handle_find_any(struct connection *connection, uint32_t id);
void *handle_find(struct connection *connection, enum handle_kind kind, uint32_t id);
void *handle_first(struct connection *connection, enum handle_kind kind);
unsigned handle_count(struct connection *connection, enum handle_kind kind);
