/* Takes a connection's requests to their handlers. */
#pragma once

#include "server/connection.h"

extern const struct connection_handler dispatch_handler;

/*
 * Ends all that the client has under way. Its requests fail with `code`, and later ones are
 * refused.
 */
void dispatch_stop(struct connection *connection, enum error code);
