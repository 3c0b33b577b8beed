/* For the calls whose result is a card's response. */
#pragma once

#include "core/result.h"

/* From Responses with one member. slotd_request_get_response() gives what this has made. */
convert_fn convert_only_response;
