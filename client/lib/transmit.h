/* For the calls whose result is a card's response. */
#pragma once

#include "core/result.h"

/* Converts Responses that has exactly one member, for slotd_request_get_response(). */
convert_fn convert_only_response;
