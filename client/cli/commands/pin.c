/* slotctl pin */
#include <stdio.h>
#include <stdlib.h>

#include "commands.h"
#include "output.h"
#include "parse/status-word.h"
#include "print/exchange.h"

#define SW_OK 0x9000

struct pin_options {
	int action, format;
	uint64_t min_digits, max_digits, timeout_s;
};

static bool options_parse(const struct cli *cli, struct pin_options *options)
{
	static const struct word actions[] = {
		{ "verify", SLOTD_PIN_VERIFY },
		{ "change", SLOTD_PIN_CHANGE },
		{ "set", SLOTD_PIN_SET },
		{ NULL },
	};
	static const struct word formats[] = {
		{ "emv", SLOTD_PIN_EMV },
		{ "ascii", SLOTD_PIN_ASCII },
		{ "bcd", SLOTD_PIN_BCD },
		{ NULL },
	};
	const char *format = cli_option(cli, "format");

	/* The format has no default, because a wrong one would cost a PIN try. */
	if (!format) {
		cli_usage_error(cli, "say how the card wants its PIN: --format emv, ascii or bcd");
		return false;
	}
	return cli_word(cli, "action", actions, cli->arguments[0], &options->action) &&
	       cli_word(cli, "format", formats, format, &options->format) &&
	       cli_option_number(cli, "min-digits", 1, UINT8_MAX, &options->min_digits) &&
	       cli_option_number(cli, "max-digits", 1, UINT8_MAX, &options->max_digits) &&
	       cli_option_number(cli, "keypad-timeout", 1, UINT8_MAX, &options->timeout_s);
}

static int response_report(const struct cli *cli, const struct slotd_response *response)
{
	AUTO_STRING meaning = status_explain(response->sw);
	AUTO_STRING message =
		string_format("the PIN was refused with %04X: %s", response->sw, meaning);

	if (cli->json) {
		json_print(json_response(cli, response));
	} else {
		hex_print("< ", response->data, response->size);
		printf("< %02X %02X  %s\n", response->sw >> 8, response->sw & 0xFF, meaning);
	}
	if (response->sw == SW_OK)
		return EXIT_SUCCESS;
	return cli_report(cli, NULL,
	                  &(struct slotd_error){ SLOTD_ERROR_UNEXPECTED_STATUS, SLOTD_OUTCOME_KNOWN,
	                                         message });
}

static int pin_run(struct cli *cli)
{
	struct pin_options options = { 0 };
	struct slotd_request *request;
	uint8_t *apdu;
	size_t size;

	if (!options_parse(cli, &options) ||
	    !cli_hex(cli, cli->arguments + 1, cli->argument_count - 1, &apdu, &size))
		return EXIT_USAGE;
	request = slotd_enter_pin_async(cli->slot, options.action, options.format, apdu, size,
	                                options.min_digits, options.max_digits, options.timeout_s);
	free_secret(apdu, size);
	if (!cli_call(cli, request))
		return EXIT_FAILURE;
	return response_report(cli, slotd_request_get_response(cli->request));
}

const struct command command_pin = {
	.name = "pin",
	.usage = "verify|change|set APDU",
	.summary = "Have a PIN typed at the reader's keypad",
	.details = "The reader puts the PIN into the APDU, so this computer never sees it. `change`\n"
	           "asks for the present PIN and twice for the new one, and `set` only for the new\n"
	           "one. Give the APDU's header alone, or with Lc and the padding of the PIN's block.\n"
	           "It fails unless the card answers 90 00.\n"
	           "\n"
	           "Example: slotctl pin verify --format emv 00200080\n",
	.options = {
		{ "format", "emv|ascii|bcd", "How the card wants the digits; required" },
		{ "min-digits", "N", "The fewest digits to accept (default: 4)" },
		{ "max-digits", "N", "The most (default: as many as the block holds)" },
		{ "keypad-timeout", "SECONDS", "How long the keypad waits (default: the reader's)" },
	},
	.min_arguments = 2,
	.max_arguments = ANY_NUMBER,
	.run = pin_run,
};
