/* A slot handle: the addressing, timeouts and daemon-side state that go with its requests. */
#pragma once

#include "core/dispatch.h"

/* Something that the daemon keeps for us, under the id of the request that made it. */
struct lease {
	uint32_t id; /* 0 if there is none. */
	bool lost;
};

struct slotd_slot {
	LIST_ENTRY(slotd_slot) link;
	struct slotd *slotd;
	uint64_t card_id;
	bool card_has_left; /* A wait for removal has confirmed it. */
	uint32_t epoch;
	int wait_timeout_ms;
	int run_timeout_ms;
	struct lease transaction;
	struct lease attachment;
	bool exclusive;
	uint32_t trace;
	struct stamp stamp;
	char name[];
};

/* request_start(), with as much of the handle's state as the call's traits ask for. */
struct slotd_request *slot_start(struct slotd_slot *slot, const struct call *call,
                                 Slotd__Request *wire);

void slot_note_result(struct slotd_slot *slot, const struct slotd_request *request);

/* Marks every lease as lost whose request is not still waiting to be sent. */
void slots_note_disconnection(struct slotd *slotd);
bool slots_use_id(const struct slotd *slotd, uint32_t id);
