/* The user's own card, which answers from a transcript. */
#pragma once

#include "card/application.h"

extern const struct application_type replay_type;
