/* The server, as main() sees it. */
#pragma once

#include "slot/history.h"

/* Starts to accept clients from the listener. */
void server_start(void);
/* Call these before and after the configuration changes. No slot may come or go in between. */
void server_expect_reconfigure(void);
void server_reconfigure(void);

/* To be called for each event of the history. */
void server_publish(const struct slot_event *event);

/* Lets no new turn start. What is under way goes on. */
void server_drain(void);
/* Ends transactions and subscriptions, cancels all requests, and refuses new ones. */
void server_stop(void);
/* Whether every request has been answered. */
bool server_is_idle(void);
/* Closes all connections. The loop must then run until server_is_empty(). */
void server_hang_up(void);
bool server_is_empty(void);
