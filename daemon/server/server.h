/* The server, as main() sees it. */
#pragma once

#include "slot/history.h"

/* Starts to accept clients from the listener. */
void server_start(void);
/* Before and after the configuration changes, with the same slots. */
void server_expect_reconfigure(void);
void server_reconfigure(void);

/* To be called for each event of the history. */
void server_publish(const struct slot_event *event);

/* Starts no new turn. What is under way goes on. */
void server_drain(void);
/* Ends transactions and subscriptions, cancels all requests, and refuses new ones. */
void server_stop(void);
/* Whether every request has been answered. */
bool server_is_idle(void);
/* Keep the loop running until server_is_empty(). */
void server_hang_up(void);
bool server_is_empty(void);
