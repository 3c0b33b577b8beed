/* Tells the user of errors and other news, on standard error. */
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>

#include "cli.h"
#include "output.h"

/*
 * Takes `details` over. Standard output is flushed first, so that results stay ahead of the message
 * where both streams go to one place.
 */
static void message_print(const struct cli *cli, const char *kind, const char *message,
                          json_t *details)
{
	AUTO_STRING line = NULL;
	json_t *object;

	json_object_set_new(must(details), "message", json_text(message));
	object = must(json_pack("{so}", kind, details));
	line = cli->json ? must(json_dumps(object, 0)) : string_format("slotctl: %s", message);
	fflush(stdout);
	fprintf(stderr, "%s\n", line);
	json_decref(object);
}

bool cli_is_repeatable(const struct cli *cli)
{
	return !cli->reached_card && (!cli->request || slotd_request_is_repeatable(cli->request));
}

static json_t *error_details(const char *code, enum slotd_outcome outcome, bool repeatable)
{
	return must(json_pack("{ss ss sb}", "code", code, "outcome", slotd_outcome_name(outcome),
	                      "repeatable", repeatable));
}

int cli_usage_error(const struct cli *cli, const char *format, ...)
{
	AUTO_STRING message = NULL;
	va_list arguments;

	va_start(arguments, format);
	message = string_format_printable(format, arguments);
	va_end(arguments);
	message_print(cli, "error", message,
	              error_details("usage", SLOTD_OUTCOME_NOT_SENT, cli_is_repeatable(cli)));
	if (!cli->json)
		fprintf(stderr, "Try 'slotctl %s%s--help'.\n",
		        cli->command ? cli->command->name : "", cli->command ? " " : "");
	return EXIT_USAGE;
}

int cli_fail(const struct cli *cli, enum slotd_code code, const char *format, ...)
{
	AUTO_STRING message = NULL;
	va_list arguments;

	va_start(arguments, format);
	message = string_format_printable(format, arguments);
	va_end(arguments);
	message_print(cli, "error", message,
	              error_details(slotd_code_name(code), SLOTD_OUTCOME_NOT_SENT,
	                            cli_is_repeatable(cli)));
	return EXIT_FAILURE;
}

int cli_report(const struct cli *cli, const char *place, const struct slotd_error *error)
{
	AUTO_STRING message = place ? string_printable(place) : NULL;
	json_t *details = error_details(slotd_code_name(error->code), error->outcome,
	                                error->repeatable && cli_is_repeatable(cli));

	string_join(&message, ": ", error->message);
	if (error->reader_error && *error->reader_error)
		json_object_set_new(details, "reader_error", json_text(error->reader_error));
	if (error->holder)
		json_object_set_new(details, "holder", json_holder(error->holder));
	message_print(cli, "error", message, details);
	if (!cli->json && error->outcome == SLOTD_OUTCOME_UNKNOWN)
		cli_note(cli, "the command may have run; find out before you repeat it");
	return EXIT_FAILURE;
}

void cli_note(const struct cli *cli, const char *format, ...)
{
	AUTO_STRING message = NULL;
	va_list arguments;

	va_start(arguments, format);
	message = string_format_printable(format, arguments);
	va_end(arguments);
	message_print(cli, "note", message, json_object());
}
