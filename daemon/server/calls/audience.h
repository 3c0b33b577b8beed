/* The subscriptions that share a filter. An event passes over all of them in one step. */
#pragma once

#include "base/list.h"
#include "slot/history.h"
#include "slotd.pb-c.h"

#define FILTER_SLOTS_MAX 16

struct filter {
	unsigned types;
	unsigned slot_count; /* 0 for all */
	char slots[FILTER_SLOTS_MAX][SLOT_NAME_SIZE];
};

struct audience {
	struct list link;
	struct list members;
	struct filter filter;
};

/* Of struct audience, by `link`. */
struct list *audiences_list(void);

/* The slots' number and names must have been checked. Returns NULL if memory is short. */
struct audience *audience_join(const Slotd__Subscribe *subscribe, struct list *member);
/* An audience ends with its last member. */
void audience_leave(struct audience *audience, struct list *member);

bool audience_wants_type(const struct audience *audience, enum event_type type);
bool audience_names_slot(const struct audience *audience, const char *slot);
