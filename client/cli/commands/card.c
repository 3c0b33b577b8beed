/* slotctl wait and slotctl reset */
#include <stdlib.h>

#include "commands.h"
#include "print/describe.h"

static int slot_result(struct cli *cli, struct slotd_request *request)
{
	if (!cli_call(cli, request))
		return EXIT_FAILURE;
	slot_print(cli, slotd_request_get_slot_info(request));
	return EXIT_SUCCESS;
}

static int wait_run(struct cli *cli)
{
	if (cli->timeout_ms == SLOTD_TIMEOUT_DEFAULT)
		slotd_slot_set_wait_timeout(cli->slot, SLOTD_TIMEOUT_MAX);
	if (!cli_option(cli, "removal"))
		return slot_result(cli, slotd_wait_card_async(cli->slot, 0));
	if (!cli_call(cli, slotd_wait_removal_async(cli->slot)))
		return EXIT_FAILURE;
	if (cli->json)
		json_print(json_pack("{sb}", "removed", true));
	return EXIT_SUCCESS;
}

const struct command command_wait = {
	.name = "wait",
	.summary = "Wait for a card, or for its removal",
	.details = "It returns at once if a card is there. Without --slot, any slot but a SAM's will\n"
	           "do. Without --timeout, it waits for up to 24 hours.\n"
	           "\n"
	           "Example: slotctl wait --timeout 30 && slotctl script payment.apdu\n",
	.options = {
		{ "removal", NULL, "Wait until the card that is there now has gone" },
	},
	.run = wait_run,
};

static int reset_run(struct cli *cli)
{
	static const struct word kinds[] = {
		{ "warm", SLOTD_RESET },
		{ "cold", SLOTD_POWER_CYCLE },
		{ "off", SLOTD_POWER_OFF },
		{ NULL },
	};
	const char *protocol_name = cli_option(cli, "protocol");
	int kind = SLOTD_RESET, protocol = SLOTD_PROTOCOL_UNSPECIFIED;

	if (cli->arguments[0] && !cli_word(cli, "kind of reset", kinds, cli->arguments[0], &kind))
		return EXIT_USAGE;
	if (protocol_name && !cli_word(cli, "protocol", protocol_words, protocol_name, &protocol))
		return EXIT_USAGE;
	return slot_result(cli, slotd_reset_async(cli->slot, kind, protocol));
}

const struct command command_reset = {
	.name = "reset",
	.usage = "[warm|cold|off]",
	.summary = "Reset the card or power it off",
	.details = "The default is a warm reset; a cold one cuts the power first. A card that is off\n"
	           "is powered up by the next command.\n",
	.options = {
		{ "protocol", "T=0|T=1", "The protocol to run, if the card offers both" },
	},
	.max_arguments = 1,
	.run = reset_run,
};
