/* Builds failures whose messages are safe to show. */
#include "base/failure.h"

#include <stdio.h>
#include <string.h>

#include "text.h"

void failure_set_list(struct failure *failure, enum error code, const char *format, va_list list)
{
	char message[2 * FAILURE_MESSAGE_SIZE];

	vsnprintf(message, sizeof(message), format, list);
	text_copy_printable(failure->message, sizeof(failure->message), message, strlen(message));
	failure->code = code;
}

void failure_set(struct failure *failure, enum error code, const char *format, ...)
{
	va_list list;

	va_start(list, format);
	failure_set_list(failure, code, format, list);
	va_end(list);
}

#define ERROR_LABEL(name, label) [ERROR_##name] = (label),

const char *error_label(enum error code)
{
	static const char *const labels[] = { [ERROR_NONE] = "none", ERROR_CODES(ERROR_LABEL) };

	return labels[code];
}
