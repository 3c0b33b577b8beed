/* The subscription to events, which outlives connections. */
#pragma once

#include "core/result.h"
#include "slotd.h"

struct subscription {
	bool wanted;
	struct filter *filter; /* The last filter that the daemon accepted, or NULL. */
	uint32_t id;           /* 0 unless the daemon has the subscription now. */
	uint32_t request_id;   /* The id of the latest Subscribe request. */
	uint64_t seq;          /* Where to resume. */
	uint32_t states_owed;  /* The SLOT_STATE events still to come after EVENTS_LOST. */
	unsigned pause_ms;
	uint64_t renew_ms;
	slotd_event_fn *callback;
	void *data;
};

void subscription_clear(struct subscription *subscription);
void subscription_note_disconnection(struct subscription *subscription);

/* When subscription_renew() is due, or NEVER. */
uint64_t subscription_deadline(const struct slotd *slotd);
void subscription_renew(struct slotd *slotd);

/* Passes the result's event to the callback. Returns false if memory ran out. */
bool subscription_deliver(struct slotd *slotd, struct result *result);
