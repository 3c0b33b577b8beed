/*
 * The readers as one client may see them. While the daemon is away they stay as they were last
 * seen, since a card that nobody saw leave must not look removed.
 */
#pragma once

#include "readers.h"
#include "upstream.h"

/* Both are called from the loop. */
struct view_listener {
	void (*refreshed)(void *data, LONG result);
	/* The view has become, or still is, outdated. */
	void (*outdated)(void *data);
};

struct view {
	struct upstream upstream;
	struct readers readers;
	struct history history;
	bool differs;  /* The last refresh changed something. */
	bool outdated; /* An event or a retry has come since. Only a watched view gets events. */

	struct slotd_request *listing;
	LONG listing_result;
	struct slotd_request *subscription; /* It is kept when done, for its error. */
	struct event retry;
	struct event linger;

	const struct view_listener *listener;
	void *data;
};

void view_init(struct view *view, const struct view_listener *listener, void *data);
void view_done(struct view *view);

/* Call this before the functions below. It does nothing if the view is open already. */
LONG view_open(struct view *view, const struct peer *peer);

/* Asks for the readers, and later calls refreshed(). Returns false if memory ran out. */
bool view_refresh(struct view *view);

/*
 * After view_watch(), any change after the next refresh makes the view outdated. view_rest() ends
 * the watch after a delay.
 */
void view_watch(struct view *view);
void view_rest(struct view *view);
