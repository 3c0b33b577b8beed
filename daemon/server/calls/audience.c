/* Keeps one audience for each filter that is in use. */
#include "server/calls/audience.h"

#include <stdlib.h>
#include <string.h>

#include "config/config.h"

#define EVENT_BIT(type) (1U << (type))

static struct list audiences = LIST_INITIALIZER(audiences);

struct list *audiences_list(void)
{
	return &audiences;
}

static void filter_init(struct filter *filter, const Slotd__Subscribe *subscribe)
{
	*filter = (struct filter){ subscribe->n_types ? 0 : ~EVENT_BIT(EVENT_CARD_ANSWERED),
		                   subscribe->n_slots };
	/* A type of a later version never comes, which is no error. */
	for (size_t i = 0; i < subscribe->n_types; i++)
		if ((unsigned)subscribe->types[i] < EVENT_TYPE_COUNT)
			filter->types |= EVENT_BIT(subscribe->types[i]);
	for (size_t i = 0; i < subscribe->n_slots; i++)
		memcpy(filter->slots[i], subscribe->slots[i], strlen(subscribe->slots[i]));
}

static struct audience *find_or_add(const struct filter *filter)
{
	struct audience *new;

	list_for_each (struct audience, audience, &audiences, link)
		if (memcmp(&audience->filter, filter, sizeof(*filter)) == 0)
			return audience;
	new = malloc(sizeof(*new));
	if (!new)
		return NULL;
	new->filter = *filter;
	list_init(&new->members);
	list_append(&audiences, &new->link);
	return new;
}

struct audience *audience_join(const Slotd__Subscribe *subscribe, struct list *member)
{
	struct audience *audience;
	struct filter filter;

	filter_init(&filter, subscribe);
	audience = find_or_add(&filter);
	if (audience)
		list_append(&audience->members, member);
	return audience;
}

void audience_leave(struct audience *audience, struct list *member)
{
	list_remove(member);
	if (!list_empty(&audience->members))
		return;
	list_remove(&audience->link);
	free(audience);
}

bool audience_wants_type(const struct audience *audience, enum event_type type)
{
	return audience->filter.types & EVENT_BIT(type);
}

bool audience_names_slot(const struct audience *audience, const char *slot)
{
	const struct filter *filter = &audience->filter;
	const char *alias = filter->slot_count ? config_slot(slot)->alias : "";

	for (size_t i = 0; i < filter->slot_count; i++)
		if (strcmp(filter->slots[i], slot) == 0 || strcasecmp(filter->slots[i], alias) == 0)
			return true;
	return filter->slot_count == 0;
}
