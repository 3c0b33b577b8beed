/* What ISO 7816-4 says of commands. */
#pragma once

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#include "parse/hex.h"

/* Whether the lengths in a command APDU agree with its size. */
bool apdu_check(const uint8_t *apdu, size_t size, char problem[HEX_PROBLEM_SIZE]);
