/* The user's own card as a program, which connects by the protocol of vsmartcard's vpcd. */
#pragma once

#include "card/application.h"

extern const struct application_type vpcd_type;
