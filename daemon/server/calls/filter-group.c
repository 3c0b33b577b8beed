/* Keeps one group for each filter that is in use. */
#include "server/calls/filter-group.h"

#include <stdlib.h>
#include <string.h>

#include "config/config.h"

#define EVENT_BIT(type) (1U << (type))

static struct list groups = LIST_INITIALIZER(groups);

struct list *filter_groups_list(void)
{
	return &groups;
}

static void filter_init(struct filter *filter, const Slotd__Subscribe *subscribe)
{
	*filter = (struct filter){ subscribe->n_types ? 0 : ~EVENT_BIT(EVENT_CARD_ANSWERED),
		                   subscribe->n_slots };
	/* A client may ask for an event type of a later version. It just never gets one. */
	for (size_t i = 0; i < subscribe->n_types; i++)
		if ((unsigned)subscribe->types[i] < EVENT_TYPE_COUNT)
			filter->types |= EVENT_BIT(subscribe->types[i]);
	for (size_t i = 0; i < subscribe->n_slots; i++)
		memcpy(filter->slots[i], subscribe->slots[i], strlen(subscribe->slots[i]));
}

static struct filter_group *find_or_add(const struct filter *filter)
{
	struct filter_group *new;

	list_for_each (struct filter_group, group, &groups, link)
		if (memcmp(&group->filter, filter, sizeof(*filter)) == 0)
			return group;
	new = malloc(sizeof(*new));
	if (!new)
		return NULL;
	new->filter = *filter;
	list_init(&new->members);
	list_append(&groups, &new->link);
	return new;
}

struct filter_group *filter_group_join(const Slotd__Subscribe *subscribe, struct list *member)
{
	struct filter_group *group;
	struct filter filter;

	filter_init(&filter, subscribe);
	group = find_or_add(&filter);
	if (group)
		list_append(&group->members, member);
	return group;
}

void filter_group_leave(struct filter_group *group, struct list *member)
{
	list_remove(member);
	if (!list_empty(&group->members))
		return;
	list_remove(&group->link);
	free(group);
}

bool filter_group_wants_type(const struct filter_group *group, enum event_type type)
{
	return group->filter.types & EVENT_BIT(type);
}

bool filter_group_names_slot(const struct filter_group *group, const char *slot)
{
	const struct filter *filter = &group->filter;

	for (size_t i = 0; i < filter->slot_count; i++)
		if (config_names_slot(filter->slots[i], slot))
			return true;
	return filter->slot_count == 0;
}
