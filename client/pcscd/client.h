/* The clients of the socket. Each connection has at most one context. */
#pragma once

#include <stdbool.h>

/* Assume that clients of protocol 4.2 have the short names of pcsc-lite before 1.8.4. */
void clients_assume_short_names(void);

/* Takes the descriptor over. */
void client_accept(int fd);

/* Whether any client has a call or a transaction under way. */
bool clients_are_busy(void);
void clients_drop_all(void);
