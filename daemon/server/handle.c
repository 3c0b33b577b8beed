/* Keeps a connection's handles, and charges them to its user. */
#include "server/handle.h"

#include <stdlib.h>

void *handle_new(struct connection *connection, uint32_t id, enum handle_kind kind, size_t size,
                 void (*end)(struct handle *handle))
{
	struct handle *handle = calloc(1, size);

	if (!handle)
		return NULL;
	*handle = (struct handle){
		.connection = connection, .id = id, .kind = kind, .size = size, .end = end
	};
	list_append(&connection->handles, &handle->link);
	connection->quota->memory += size;
	return handle;
}

void handle_free(struct handle *handle)
{
	handle->connection->quota->memory -= handle->size;
	list_remove(&handle->link);
	free(handle);
}

void handle_close(struct handle *handle)
{
	if (!handle)
		return;
	handle->end(handle);
	handle_free(handle);
}

struct handle *handle_find_any(struct connection *connection, uint32_t id)
{
	list_for_each (struct handle, handle, &connection->handles, link)
		if (handle->id == id)
			return handle;
	return NULL;
}

void *handle_find(struct connection *connection, enum handle_kind kind, uint32_t id)
{
	struct handle *handle = handle_find_any(connection, id);

	return handle && handle->kind == kind ? handle : NULL;
}

void *handle_first(struct connection *connection, enum handle_kind kind)
{
	list_for_each (struct handle, handle, &connection->handles, link)
		if (handle->kind == kind)
			return handle;
	return NULL;
}

unsigned handle_count(struct connection *connection, enum handle_kind kind)
{
	unsigned count = 0;

	list_for_each (struct handle, handle, &connection->handles, link)
		count += handle->kind == kind;
	return count;
}
