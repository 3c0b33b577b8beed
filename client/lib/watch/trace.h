/* Copies of the traffic between the daemon and its readers. */
#pragma once

#include "core/result.h"
#include "slotd.h"

/* Passes the result's trace message to the callback. Returns false if memory ran out. */
bool trace_deliver(struct slotd *slotd, struct result *result);
