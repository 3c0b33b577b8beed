/* The numbered events, of which the latest are kept. Subscribers read them at their own pace. */
#pragma once

#include "slot/slot.h"

#define HISTORY_SIZE 1024

#define EVENT_TYPES(X)                                                                             \
	X(SLOT_STATE)                                                                              \
	X(EVENTS_LOST)                                                                             \
	X(READER_ADDED)                                                                            \
	X(READER_REMOVED)                                                                          \
	X(CARD_INSERTED)                                                                           \
	X(CARD_READY)                                                                              \
	X(CARD_MUTE)                                                                               \
	X(CARD_REMOVED)                                                                            \
	X(CARD_RESET)                                                                              \
	X(CARD_POWERED_OFF)                                                                        \
	X(BUTTON_PRESSED)                                                                          \
	X(BUTTON_RELEASED)                                                                         \
	X(SHARING_CHANGED)                                                                         \
	X(READER_FAULT)                                                                            \
	X(CARD_ANSWERED)

#define EVENT_ENUMERATOR(name) EVENT_##name,

enum event_type {
	EVENT_NONE, /* never kept: a new slot has turned out to be empty */
	EVENT_TYPES(EVENT_ENUMERATOR) EVENT_TYPE_COUNT
};

struct slot_event {
	uint64_t seq;
	uint64_t time_us;
	enum event_type type;
	bool in_doubt;
	struct slot_view slot;
	char *detail; /* or NULL */
};

/* Returns a start for numbers that must differ from other runs'. It is below 2^52, and not 0. */
uint64_t random_origin(void);

void history_init(void);
void history_done(void);

void history_append(enum event_type type, const struct slot_view *slot, const char *detail);
/* Appends an event for a change that nobody saw. slotd.proto explains Event.in_doubt. */
void history_append_in_doubt(enum event_type type, const struct slot_view *slot,
                             const char *detail);
/* Gives the listener an event that is not kept. It carries the number of the latest kept one. */
void history_give_notice(enum event_type type, const struct slot_view *slot);

/* The number before the first event of this run. */
uint64_t history_origin(void);
uint64_t history_latest(void);

/* Returns NULL if the event is forgotten or yet to happen. Valid until the next append. */
const struct slot_event *history_find(uint64_t seq);
