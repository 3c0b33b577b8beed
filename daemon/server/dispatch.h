/* Takes a connection's requests to their handlers. */
#pragma once

#include "server/connection.h"

extern const struct connection_handler dispatch_handler;

/* Ends all that the client has under way. Requests, and any that follow, fail with `code`. */
void dispatch_stop(struct connection *connection, enum error code);
