/* The simulator's one event loop, and listening sockets on it. */
#pragma once

#include <event2/event.h>
#include <event2/listener.h>
#include <stdbool.h>
#include <stdint.h>

extern struct event_base *loop;

/* Precise timers cost a system call in every turn of the loop. */
void loop_init(bool precise_timers);
void loop_done(void);
void timer_start(struct event *timer, int64_t microseconds);

struct evconnlistener *loop_listen(const char *path, unsigned mode, evconnlistener_cb accepted,
                                   char **error);
/* Port 0 stands for a free one, and is replaced by it. */
struct evconnlistener *loop_listen_on_loopback(int *port, evconnlistener_cb accepted, char **error);
/* Returns a blocking socket, or -1 with errno set. */
int unix_connect(const char *path, int type);
