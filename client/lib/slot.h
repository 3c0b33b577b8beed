/* A slot handle: the addressing, timeouts and daemon-side state that go with its requests. */
#pragma once

#include "core/dispatch.h"

/* A transaction or an attachment. The daemon knows it by the id of the request that opened it. */
struct lease {
	uint32_t id; /* 0 if there is none. */
	/* The daemon no longer has it, but the program has not ended it yet. */
	bool lost;
};

struct slotd_slot {
	LIST_ENTRY(slotd_slot) link;
	struct slotd *slotd;
	uint64_t card_id;
	bool card_has_left; /* A wait for removal has seen the bound card leave. */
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

/* Like request_start(), and adds those parts of the handle's state that the call's traits name. */
struct slotd_request *slot_start(struct slotd_slot *slot, const struct call *call,
                                 Slotd__Request *wire);

void slot_note_result(struct slotd_slot *slot, const struct slotd_request *request);

/* Marks every lease as lost, except a transaction whose Begin is still waiting to be sent. */
void slots_note_disconnection(struct slotd *slotd);
bool slots_use_id(const struct slotd *slotd, uint32_t id);
