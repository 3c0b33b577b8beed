/* The terminal's own commands: CT-BCS, without a keypad or a display. */
#pragma once

#include "terminal.h"

/* Fails only if the reader or the daemon fails. Other problems are in the reply's status word. */
enum slotd_code bcs_run(struct terminal *terminal, const uint8_t *bytes, size_t size,
                        struct reply *reply);
