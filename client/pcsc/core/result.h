/* PC/SC's result codes. */
#pragma once

#include "abi.h"
#include "slotd.h"

/* The nearest PC/SC code. NULL is success. */
LONG result_from_error(const struct slotd_error *error);
