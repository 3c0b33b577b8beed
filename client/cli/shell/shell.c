/* slotctl shell */
#include <errno.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "commands.h"
#include "parse/apdu.h"
#include "parse/script.h"
#include "print/exchange.h"
#include "shell/input.h"
#include "text.h"

#define LINES_HELP                                                                                 \
	"Type one APDU a line, in hex. A backslash continues a line, and # or // starts a\n"       \
	"comment. 'reset' resets the card, and 'exit' or Ctrl-D ends the shell.\n"

struct shell {
	struct cli *cli;
	struct input input;
	struct script script; /* At most the one step that is about to run. */
	struct script_error error;
	struct script_parser parser;
	size_t line;
	bool failed;
};

static bool ends_session(enum slotd_code code)
{
	return code != SLOTD_ERROR_INVALID && code != SLOTD_ERROR_NOT_SUPPORTED &&
	       code != SLOTD_ERROR_LIMIT && code != SLOTD_ERROR_DENIED &&
	       code != SLOTD_ERROR_CANCELLED;
}

static void report(struct shell *shell, size_t line, const struct slotd_error *error)
{
	AUTO_STRING place = shell->input.interactive ? NULL : string_format("line %zu", line);

	shell->failed = true;
	cli_report(shell->cli, place, error);
	if (ends_session(error->code) && slotd_slot_in_transaction(shell->cli->slot))
		cli_note(shell->cli, "'reset' starts a new session");
}

static void report_bad_line(struct shell *shell, size_t line, const char *problem)
{
	report(shell, line,
	       &(struct slotd_error){ .code = SLOTD_ERROR_INVALID,
	                              .outcome = SLOTD_OUTCOME_NOT_SENT,
	                              .message = problem,
	                              .repeatable = true });
}

/*
 * Begins a transaction unless one is open, and binds the slot to the card's id and epoch. Later
 * lines then fail, rather than run on another card or after somebody else's reset.
 */
static const struct slotd_error *session_begin(struct cli *cli)
{
	const struct slotd_slot_info *info;
	const struct slotd_error *error;

	if (slotd_slot_in_transaction(cli->slot))
		return NULL;
	slotd_slot_bind(cli->slot, 0, 0);
	error = cli_await(cli, slotd_begin_async(cli->slot, 0));
	if (error)
		return error;
	info = slotd_request_get_slot_info(cli->request);
	slotd_slot_bind(cli->slot, info->card_id, info->epoch);
	return NULL;
}

static void session_end(struct cli *cli)
{
	if (slotd_slot_in_transaction(cli->slot))
		cli_await(cli, slotd_end_async(cli->slot, SLOTD_LEAVE));
}

static const struct slotd_error *try_reset(struct cli *cli)
{
	const struct slotd_error *error = session_begin(cli);

	return error ? error
	             : cli_await(cli, slotd_reset_async(cli->slot, SLOTD_RESET,
	                                                SLOTD_PROTOCOL_UNSPECIFIED));
}

static const struct slotd_error *run_reset(struct cli *cli)
{
	const struct slotd_error *error = try_reset(cli);
	const struct slotd_slot_info *info;

	if (error && ends_session(error->code) && slotd_slot_in_transaction(cli->slot)) {
		session_end(cli);
		error = try_reset(cli);
	}
	if (error)
		return error;
	info = slotd_request_get_slot_info(cli->request);
	if (cli->json)
		json_print(json_pack("{so}", "atr", json_hex(info->atr, info->atr_size)));
	else
		reset_print(info);
	return NULL;
}

static const struct slotd_error *run_command(struct cli *cli, const struct step *step)
{
	const struct slotd_error *error = session_begin(cli);
	const struct slotd_response *response;

	if (error || cli_interrupted())
		return error;
	error = cli_await(
		cli, slotd_transmit_async(cli->slot, step->apdu, step->size, exchange_flags(cli)));
	if (error)
		return error;
	response = slotd_request_get_response(cli->request);
	if (cli->json)
		json_print(json_response(cli, response));
	else
		exchange_print(cli, step->apdu, step->size, response);
	return NULL;
}

static void run_step(struct shell *shell, const struct step *step, const char *line)
{
	const struct slotd_error *error;

	if (step->line == shell->line &&
	    (!step->apdu || !command_may_hold_secret(step->apdu, step->size, shell->parser.raw)))
		input_remember(&shell->input, line);
	error = step->apdu ? run_command(shell->cli, step) : run_reset(shell->cli);
	if (error)
		report(shell, step->line, error);
	fflush(stdout);
}

/* Returns the line without its comment in a malloc'd string, or NULL if it is not text. */
static char *line_decode(const struct input *input)
{
	AUTO_STRING text = NULL;
	const char *start;
	size_t length;

	if (memchr(input->line, 0, input->length) ||
	    text_decode(input->line, input->length, &text) < 0)
		return NULL;
	length = strlen(text);
	start = script_trim_line(text, &length);
	return string_format("%.*s", (int)length, start);
}

static void refuse_line(struct shell *shell, const char *problem)
{
	script_parser_skip(&shell->parser, shell->line,
	                   memchr(shell->input.line, '\\', shell->input.length));
	report_bad_line(shell, shell->line, problem);
}

static void run_line(struct shell *shell)
{
	AUTO_STRING line = line_decode(&shell->input);

	if (!line)
		refuse_line(shell, "it is not UTF-8 text; write one APDU a line, in hex");
	else if (strcasecmp(line, "help") == 0 || strcmp(line, "?") == 0)
		fputs(LINES_HELP, stderr);
	else if (strcasecmp(line, "quit") == 0)
		shell->parser.ended = true;
	else if (!script_parser_read(&shell->parser, shell->line, line, strlen(line)))
		report_bad_line(shell, shell->error.line, shell->error.problem);
	else if (shell->script.count > 0)
		run_step(shell, &shell->script.steps[0], line);
	script_done(&shell->script);
}

/* Returns whether to go on. */
static bool run_next_line(struct shell *shell)
{
	enum input_result result =
		input_read(&shell->input, shell->parser.first_line ? "   ...> " : "slotctl> ");

	shell->line++;
	switch (result) {
	case INPUT_LINE:
		run_line(shell);
		return !shell->parser.ended;
	case INPUT_TOO_LONG:
		refuse_line(shell, "a line has at most 512 KiB");
		return true;
	case INPUT_FAILED:
		shell->failed = true;
		cli_fail(shell->cli, SLOTD_ERROR_FAILED, "cannot read standard input: %s",
		         strerror(errno));
		return false;
	case INPUT_INTERRUPTED:
	case INPUT_END:
		break;
	}
	if (!shell->input.interactive)
		return false;
	/* On a terminal, Ctrl-C only gives up the line or the command. */
	fputc('\n', stderr);
	script_parser_done(&shell->parser);
	return cli_forget_ctrl_c();
}

static int shell_run(struct cli *cli)
{
	struct shell shell = { .cli = cli };

	shell.parser =
		(struct script_parser){ &shell.script, &shell.error, cli_option(cli, "raw") };
	input_init(&shell.input, cli);
	while (run_next_line(&shell) && !cli_output_is_abandoned())
		continue;
	if (!script_parser_done(&shell.parser))
		report_bad_line(&shell, shell.error.line, shell.error.problem);
	input_done(&shell.input);
	/* After an interrupt no End is sent. slotctl hangs up, and the daemon resets the card. */
	if (cli_interrupted())
		return EXIT_FAILURE;
	session_end(cli);
	return shell.failed && !shell.input.interactive ? EXIT_FAILURE : EXIT_SUCCESS;
}

const struct command command_shell = {
	.name = "shell",
	.summary = "Send APDUs as you type them, in one session",
	.details = LINES_HELP
	"\n"
	"The shell takes the slot at its first command, and keeps it. If the session is\n"
	"lost, as when the card is pulled, commands fail until you type 'reset'.\n"
	"The history keeps no command that could hold a PIN or a key.\n",
	.options = { EXCHANGE_OPTIONS },
	.run = shell_run,
};
