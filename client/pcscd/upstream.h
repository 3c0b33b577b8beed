/* A connection to slotd in a peer's name, on the event loop. */
#pragma once

#include "abi.h"
#include "loop.h"
#include "peer.h"
#include "slotd.h"

struct upstream {
	struct slotd *slotd; /* NULL unless it is open. */
	struct event readable;
	struct event due;
	/* Called after each dispatch. It may close the upstream. */
	void (*listener)(void *data);
	void *data;
};

/* Whether slotd's own socket would let the peer in. */
LONG upstream_admit(const struct peer *peer);

/* Fails for a peer that is not admitted. It does not connect yet. */
LONG upstream_open(struct upstream *upstream, const struct peer *peer, void (*listener)(void *data),
                   void *data);
void upstream_close(struct upstream *upstream);

/* Call this after starting a request, to set the timer for the next dispatch. */
void upstream_schedule(struct upstream *upstream);
