/* Keeps the counters. */
#include "slot/statistics.h"

#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#define NAMES_MAX 256

const uint32_t histogram_bounds_us[HISTOGRAM_BOUNDS] = { 1000,   5000,    25000,   100000,
	                                                 250000, 1000000, 5000000, 30000000 };

static struct list all = LIST_INITIALIZER(all);
static struct statistics nameless;

struct list *statistics_list(void)
{
	if (list_empty(&all))
		list_append(&all, &nameless.link);
	return &all;
}

struct statistics *statistics_for(const char *slot)
{
	struct statistics *new = NULL;

	list_for_each (struct statistics, statistics, statistics_list(), link)
		if (strcmp(statistics->slot, slot) == 0)
			return statistics;
	if (list_length(&all) < NAMES_MAX)
		new = calloc(1, sizeof(*new));
	if (!new)
		return &nameless;
	snprintf(new->slot, sizeof(new->slot), "%s", slot);
	list_append(&all, &new->link);
	return new;
}

void statistics_done(void)
{
	list_for_each_safe (struct statistics, statistics, &all, link)
		if (statistics != &nameless)
			free(statistics);
	list_init(&all);
}

void histogram_add(struct histogram *histogram, uint64_t duration_us)
{
	size_t bucket = 0;

	while (bucket < HISTOGRAM_BOUNDS && duration_us > histogram_bounds_us[bucket])
		bucket++;
	histogram->counts[bucket]++;
	histogram->sum_us += duration_us;
}
