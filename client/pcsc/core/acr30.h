/* The commands of ACS's manual "PC/SC Memory Card Access", on any reader that has the chip. */
#pragma once

#include "call.h"

/* Whether the call's input is such a command. If so, this sets call->type. */
bool acr30_recognize(struct call *call);

LONG acr30_transmit(struct call *call);
