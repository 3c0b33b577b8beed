/* A ring of errors. */
#include "server/recent-errors.h"

#include <stdio.h>

#include "base/loop.h"

static struct recent_error ring[RECENT_ERRORS_MAX];
static uint64_t total;

void recent_errors_add(const char *slot, const struct failure *failure, const char *program)
{
	struct recent_error *error = &ring[total++ % RECENT_ERRORS_MAX];

	error->time_us = wall_clock_us();
	error->code = failure->code;
	snprintf(error->slot, sizeof(error->slot), "%s", slot);
	snprintf(error->program, sizeof(error->program), "%s", program);
	snprintf(error->message, sizeof(error->message), "%s", failure->message);
}

const struct recent_error *recent_errors_at(size_t index)
{
	uint64_t number = index + (total > RECENT_ERRORS_MAX ? total - RECENT_ERRORS_MAX : 0);

	return number < total ? &ring[number % RECENT_ERRORS_MAX] : NULL;
}
