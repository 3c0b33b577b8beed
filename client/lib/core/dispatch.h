/* Waiting for the daemon. */
#pragma once

#include "core/connection.h"

/* The body of a blocking call. `ret` is NULL or the address of a pointer to the result's type. */
enum slotd_code request_run(struct slotd *slotd, struct slotd_request *request, void *ret);
