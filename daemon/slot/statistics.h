/* Counters for each slot name. They outlast a replug, which is when they matter most. */
#pragma once

#include "base/failure.h"
#include "base/list.h"
#include "config/config.h"

#define HISTOGRAM_BOUNDS 8

extern const uint32_t histogram_bounds_us[HISTOGRAM_BOUNDS];

struct histogram {
	uint64_t counts[HISTOGRAM_BOUNDS + 1]; /* not cumulative; the last has no bound */
	uint64_t sum_us;
};

struct statistics {
	struct list link;
	char slot[SLOT_NAME_SIZE];
	uint64_t commands;
	uint64_t insertions;
	uint64_t recoveries;
	uint64_t turns_lost;
	uint64_t errors[ERROR_COUNT];
	struct histogram waiting;
	struct histogram running;
};

/* Never returns NULL. Requests without a slot, and slots beyond a limit, share the entry "". */
struct statistics *statistics_for(const char *slot);
/* A list of struct statistics, by `link`. */
struct list *statistics_list(void);
void statistics_done(void);

void histogram_add(struct histogram *histogram, uint64_t duration_us);
