/* What ISO 7816-4 says of commands. */
#pragma once

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#include "parse/hex.h"

#define APDU_SIZE_MAX (4 + 3 + 65535 + 2)

/* Whether the lengths in a command APDU agree with its size. */
bool apdu_check(const uint8_t *apdu, size_t size, char problem[HEX_PROBLEM_SIZE]);

/* Like apdu_check(), but with `raw` it checks only the command's size. */
bool command_check(const uint8_t *command, size_t size, bool raw, char problem[HEX_PROBLEM_SIZE]);

/* False only for a command that is known to carry neither a PIN nor a key. */
bool command_may_hold_secret(const uint8_t *command, size_t size, bool raw);
