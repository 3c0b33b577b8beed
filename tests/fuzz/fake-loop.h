/* Replaces daemon/base/loop.c with one whose clock moves only when it is told to. */
#pragma once

#include "base/loop.h"

/* Moves the clock to the next timer and lets that expire, unless it is over `limit_ms` away. */
bool fake_loop_skip(uint64_t limit_ms);
