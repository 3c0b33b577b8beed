/*
 * Groups the subscriptions by filter, so that an event skips all those that reject it in one step.
 */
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

struct filter_group {
	struct list link;
	struct list members;
	struct filter filter;
};

/* Lists every struct filter_group, by its `link`. */
struct list *filter_groups_list(void);

/* The caller has checked the count and the names of the slots. Returns NULL if memory is short. */
struct filter_group *filter_group_join(const Slotd__Subscribe *subscribe, struct list *member);
/* A group ends with its last member. */
void filter_group_leave(struct filter_group *group, struct list *member);

bool filter_group_wants_type(const struct filter_group *group, enum event_type type);
bool filter_group_names_slot(const struct filter_group *group, const char *slot);
