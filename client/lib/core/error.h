/* An error with room for its own text, so that reporting one never needs memory. */
#pragma once

#include <stdarg.h>

#include "slotd.h"
#include "slotd.pb-c.h"

struct error {
	struct slotd_error public;
	struct slotd_holder holder;
	char message[768];
	char reader_error[48];
	char program[48];
};

/* The error is NOT_SENT and repeatable until the caller knows better. */
__attribute__((format(printf, 3, 4))) void error_set(struct error *error, enum slotd_code code,
                                                     const char *format, ...);
__attribute__((format(printf, 3, 0))) void error_setv(struct error *error, enum slotd_code code,
                                                      const char *format, va_list arguments);
/* For a failure without an answer: sets the outcome, and whether it is repeatable. */
void error_set_in_doubt(struct error *error, bool may_have_run);
void error_set_no_memory(struct error *error);
void error_set_from_wire(struct error *error, const Slotd__Error *wire);
void error_set_from_connect(struct error *error, int number, const char *path);
void error_copy(struct error *to, const struct error *from);

/* NULL if nothing was set. */
const struct slotd_error *error_get(const struct error *error);

enum slotd_code code_from_wire(Slotd__ErrorCode code);
