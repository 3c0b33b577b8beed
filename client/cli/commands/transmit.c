/* slotctl transmit and slotctl script */
#include <errno.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "commands.h"
#include "parse/apdu.h"
#include "parse/script.h"
#include "parse/status-word.h"
#include "print/exchange.h"

#define SCRIPT_SIZE_MAX (8 * 1024 * 1024)
#define QUOTING_HINT " (each argument is one APDU, so quote one that has spaces)"

struct run {
	struct cli *cli;
	const char *file; /* NULL for APDUs from the command line. */
	struct script script;
	struct status_pattern expected[SLOTD_EXPECT_MAX];
	size_t expected_count;
	json_t *responses;
};

static bool expectations_parse(struct run *run)
{
	AUTO_STRING list = cli_option_list(run->cli, "expect");
	char *rest = list, *text;

	while ((text = strsep(&rest, ","))) {
		if (run->expected_count == SLOTD_EXPECT_MAX ||
		    !status_pattern_parse(text, &run->expected[run->expected_count++])) {
			cli_usage_error(
				run->cli,
				"--expect takes up to %d status words such as 9000,61XX, not '%s'",
				SLOTD_EXPECT_MAX, text);
			return false;
		}
	}
	return true;
}

static bool is_expected(const struct run *run, const struct slotd_response *response)
{
	for (size_t i = 0; i < run->expected_count && !response->no_status; i++)
		if (status_pattern_matches(run->expected[i], response->sw))
			return true;
	return run->expected_count == 0;
}

static int step_report(const struct run *run, const struct step *step,
                       const struct slotd_error *error)
{
	AUTO_STRING place = NULL;

	if (run->file)
		place = string_format("%s, line %zu", run->file, step->line);
	else if (run->script.count > 1)
		place = string_format("APDU %zu", step->line);
	cli_report(run->cli, place, error);
	if (!run->cli->json && error->outcome == SLOTD_OUTCOME_NOT_SENT && step > run->script.steps)
		cli_note(run->cli, "the commands before it have run; do not simply repeat them");
	return EXIT_FAILURE;
}

static int step_transmit(struct run *run, const struct step *step)
{
	struct cli *cli = run->cli;
	unsigned flags = exchange_flags(cli);
	const struct slotd_response *response;
	const struct slotd_error *error;
	AUTO_STRING message = NULL;

	error = cli_await(cli, slotd_transmit_async(cli->slot, step->apdu, step->size, flags));
	if (error)
		return step_report(run, step, error);
	response = slotd_request_get_response(cli->request);
	if (cli->json)
		json_array_append_new(run->responses, json_response(cli, response));
	else
		exchange_print(cli, step->apdu, step->size, response);
	if (is_expected(run, response))
		return EXIT_SUCCESS;
	message = response->no_status ? string_format("stopped at an answer without a status word")
	                              : string_format("stopped at the unexpected status word %04X",
	                                              response->sw);
	return step_report(run, step,
	                   &(struct slotd_error){ SLOTD_ERROR_UNEXPECTED_STATUS,
	                                          SLOTD_OUTCOME_KNOWN, message });
}

static int step_reset(struct run *run, const struct step *step)
{
	struct cli *cli = run->cli;
	const struct slotd_error *error;

	error = cli_await(cli,
	                  slotd_reset_async(cli->slot, SLOTD_RESET, SLOTD_PROTOCOL_UNSPECIFIED));
	if (error)
		return step_report(run, step, error);
	if (!cli->json)
		reset_print(slotd_request_get_slot_info(cli->request));
	return EXIT_SUCCESS;
}

static int steps_run(struct run *run)
{
	static const struct slotd_error stopped = {
		.code = SLOTD_ERROR_CANCELLED,
		.outcome = SLOTD_OUTCOME_NOT_SENT,
		.message = "interrupted before it was sent",
		.repeatable = true,
	};
	int status = EXIT_SUCCESS;

	for (size_t i = 0; i < run->script.count && status == EXIT_SUCCESS; i++) {
		const struct step *step = &run->script.steps[i];

		if (cli_interrupted())
			return step_report(run, step, &stopped);
		status = step->apdu ? step_transmit(run, step) : step_reset(run, step);
	}
	return status;
}

/* After Ctrl-C no End is sent. slotctl just hangs up, and the daemon then resets the card. */
static int transaction_run(struct run *run)
{
	struct cli *cli = run->cli;
	const struct slotd_error *error;
	int status;

	if (!cli_call(cli, slotd_begin_async(cli->slot, 0)))
		return EXIT_FAILURE;
	status = steps_run(run);
	if (status != EXIT_SUCCESS && cli_interrupted())
		return status;
	error = cli_await(cli, slotd_end_async(cli->slot, SLOTD_LEAVE));
	/* Every command was answered, so a failed End is only a note. Nobody must repeat them. */
	if (error && status == EXIT_SUCCESS)
		cli_note(cli, "after the last command: %s", error->message);
	return status;
}

/* `load` fills in the script, and returns an exit status. */
static int run_script(struct cli *cli, int (*load)(struct run *run))
{
	struct run run = { .cli = cli, .responses = json_array() };
	int status = expectations_parse(&run) ? load(&run) : EXIT_USAGE;

	if (status == EXIT_SUCCESS)
		status = run.script.count > 1 ? transaction_run(&run) : steps_run(&run);
	if (cli->json && (status == EXIT_SUCCESS || json_array_size(run.responses) > 0))
		json_print(json_incref(run.responses));
	json_decref(run.responses);
	script_done(&run.script);
	return status;
}

/*
 * Whether every argument is short enough to be one byte. No APDU is one byte long, so such
 * arguments are a single APDU that was typed without quotes.
 */
static bool arguments_are_bytes(const struct cli *cli)
{
	for (size_t i = 0; i < cli->argument_count; i++)
		if (strlen(cli->arguments[i]) > strlen("0x00,"))
			return false;
	return true;
}

static int load_arguments(struct run *run)
{
	struct cli *cli = run->cli;
	size_t group = arguments_are_bytes(cli) ? cli->argument_count : 1;
	bool raw = cli_option(cli, "raw");

	if (raw && group > 1)
		return cli_usage_error(cli,
		                       "with --raw, these could be one command or several; quote "
		                       "one command whole, or put several into a script");
	for (size_t i = 0; i < cli->argument_count; i += group) {
		char problem[HEX_PROBLEM_SIZE];
		uint8_t *apdu;
		size_t size;
		bool good;

		if (!cli_hex(cli, cli->arguments + i, group, &apdu, &size))
			return EXIT_USAGE;
		good = command_check(apdu, size, raw, problem);
		script_add(&run->script, i + 1, apdu, size);
		free_secret(apdu, size);
		if (!good)
			return cli_usage_error(cli, "APDU %zu: %s; nothing was sent%s", i + 1,
			                       problem,
			                       group < cli->argument_count ? QUOTING_HINT : "");
	}
	return EXIT_SUCCESS;
}

static int load_file(struct run *run)
{
	const char *path = run->cli->arguments[0];
	struct script_error error;
	uint8_t *bytes;
	size_t size;
	bool good;
	int r;

	run->file = strcmp(path, "-") == 0 ? "standard input" : path;
	r = file_read(path, SCRIPT_SIZE_MAX, &bytes, &size);
	if (r < 0)
		return cli_fail(run->cli, SLOTD_ERROR_INVALID, "cannot read %s: %s", run->file,
		                r == -EFBIG ? "a script has at most 8 MiB" : strerror(-r));
	good = script_parse(&run->script, bytes, size, cli_option(run->cli, "raw"), &error);
	free_secret(bytes, size);
	if (good)
		return EXIT_SUCCESS;
	if (error.line == 0)
		return cli_fail(run->cli, SLOTD_ERROR_INVALID, "%s: %s", run->file, error.problem);
	return cli_fail(run->cli, SLOTD_ERROR_INVALID, "%s, line %zu: %s; nothing was sent",
	                run->file, error.line, error.problem);
}

static int transmit_run(struct cli *cli)
{
	return run_script(cli, load_arguments);
}

static int script_run(struct cli *cli)
{
	return run_script(cli, load_file);
}

/* clang-format off */
#define APDU_OPTIONS \
	EXCHANGE_OPTIONS, \
	{ "expect", "SW,...", "Stop and fail at any other status word; X is any digit" }
/* clang-format on */

const struct command command_transmit = {
	.name = "transmit",
	.usage = "HEX...",
	.summary = "Send APDUs to the card, in one transaction",
	.details = "Each argument is one APDU, in hex of either case, with or without spaces,\n"
		   "colons, 0x or h. Any status word counts as success unless you give --expect.\n"
		   "Other users can see a command line, so put a PIN in a script instead.\n"
		   "\n"
		   "Example: slotctl transmit --expect 9000 '00 A4 00 0C 02 3F 00' 0084000008\n",
	.options = { APDU_OPTIONS },
	.min_arguments = 1,
	.max_arguments = ANY_NUMBER,
	.run = transmit_run,
};

const struct command command_script = {
	.name = "script",
	.usage = "FILE",
	.summary = "Send the APDUs of a file, in one transaction",
	.details =
		"The format is scriptor's: one APDU a line, in hex. A backslash continues a line,\n"
		"# or // starts a comment, 'reset' resets the card and 'exit' ends the script.\n"
		"The whole file is checked before anything is sent. '-' is standard input.\n",
	.options = { APDU_OPTIONS },
	.min_arguments = 1,
	.max_arguments = 1,
	.run = script_run,
};
