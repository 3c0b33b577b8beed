/*
 * The readers as one client may see them. While the daemon is away they stay as they were last
 * seen, since a card that nobody saw leave must not look taken.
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
	bool outdated; /* Something may have changed since then. Only a watched view knows. */

	struct slotd_request *listing;
	LONG listing_result;
	struct slotd_request *subscription; /* Kept when done, for its outcome. */
	struct event retry;
	struct event linger;

	const struct view_listener *listener;
	void *data;
};

void view_init(struct view *view, const struct view_listener *listener, void *data);
void view_done(struct view *view);

/* Due before the calls below. It does nothing the second time. */
LONG view_open(struct view *view, const struct peer *peer);

/* False if memory ran out. */
bool view_refresh(struct view *view);

/* Changes from the next refresh on make the view outdated, until a while after view_rest(). */
void view_watch(struct view *view);
void view_rest(struct view *view);
