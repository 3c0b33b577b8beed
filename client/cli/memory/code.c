/* slotctl memory present-code, change-code, blow-fuse and authenticate */
#include <stdio.h>
#include <stdlib.h>

#include "commands.h"
#include "memory/call.h"

/* With --json the result is printed after a failure too, so that scripts see the tries left. */
static int conclude(struct memory_call *call, struct slotd_request *request, const char *success)
{
	bool good = memory_await(call, request);

	if (call->cli->json && call->result)
		json_print(memory_json(call));
	else if (good)
		puts(success);
	return good ? EXIT_SUCCESS : EXIT_FAILURE;
}

static int present(struct memory_call *call)
{
	if (!memory_read_codes(call))
		return EXIT_USAGE;
	return conclude(call,
	                slotd_memory_present_code_async(call->cli->slot, &call->card, call->flags),
	                call->card.code_count > 1 ? "the codes are right" : "the code is right");
}

static int present_run(struct cli *cli)
{
	if (!cli_option(cli, "code"))
		return cli_usage_error(cli,
		                       "give the code with --code HEX, or --code - to be asked");
	return memory_run(cli, present);
}

const struct command command_memory_present_code = {
	.name = "memory present-code",
	.summary = "Find out whether a memory card's code is right",
	.details = "A wrong code costs a try. The card is locked again when the command ends,\n"
		   "so give --code to each command that needs it. On an AT88SC153 or\n"
		   "AT88SC1608, --code seed=HEX runs the mutual authentication.\n",
	.options = { CHIP_OPTIONS, CODE_OPTIONS },
	.run = present_run,
};

static int change(struct memory_call *call)
{
	struct cli *cli = call->cli;
	struct secret *code = &call->extra;

	if (!memory_read_codes(call) ||
	    !secret_read(cli, "new code", cli_option(cli, "new-code"), true, code))
		return EXIT_USAGE;
	return conclude(call,
	                slotd_memory_change_code_async(
				cli->slot, &call->card,
				&(struct slotd_memory_code){ code->name, code->value, code->size },
				call->flags),
	                "the code is changed, and the card accepts the new one");
}

static int change_run(struct cli *cli)
{
	if (!cli_option(cli, "code") || !cli_option(cli, "new-code"))
		return cli_usage_error(cli, "give both --code and --new-code");
	return memory_run(cli, change);
}

const struct command command_memory_change_code = {
	.name = "memory change-code",
	.summary = "Change a memory card's code",
	.details = "With - for both, standard input has the present code first.\n"
	           "\n"
	           "Example: slotctl memory change-code --chip sle4442 --code - --new-code - \\\n"
	           "             --irreversible\n",
	.options = {
		CHIP_OPTIONS,
		{ "new-code", "[NAME=]HEX|-", "The code to set" },
		CODE_OPTIONS,
	},
	.run = change_run,
};

static int blow(struct memory_call *call)
{
	struct cli *cli = call->cli;

	if (!memory_read_codes(call))
		return EXIT_USAGE;
	return conclude(call,
	                slotd_memory_blow_fuse_async(cli->slot, &call->card, cli->arguments[0],
	                                             call->flags),
	                "the fuse is blown");
}

static int blow_run(struct cli *cli)
{
	return memory_run(cli, blow);
}

const struct command command_memory_blow_fuse = {
	.name = "memory blow-fuse",
	.usage = "FUSE",
	.summary = "Blow a fuse of an AT88SC chip",
	.details = "'slotctl memory chips NAME' lists a chip's fuses. Without --irreversible, the\n"
		   "command only says what would be lost.\n",
	.options = { CHIP_OPTIONS, CODE_OPTIONS },
	.min_arguments = 1,
	.max_arguments = 1,
	.run = blow_run,
};

static int authenticate(struct memory_call *call)
{
	struct cli *cli = call->cli;
	const char *proof = cli_option(cli, "proof");
	struct secret challenge = { 0 };
	uint64_t clocks = 0;
	json_t *object;
	bool good;

	if (!cli_option_number(cli, "clocks", 1, UINT8_MAX, &clocks) || !memory_read_codes(call) ||
	    !secret_read(cli, "challenge", cli->arguments[0], false, &challenge) ||
	    (proof && !secret_read(cli, "proof", proof, false, &call->extra)))
		return EXIT_USAGE;
	/*
	 * Without a proof the challenge would cost a try for nothing, since a later command could
	 * not finish the exchange.
	 */
	if (!proof && call->chip->code_count > 1)
		return cli_usage_error(cli, "the %s needs --proof as well", call->chip->name);

	good = memory_await(call,
	                    slotd_memory_authenticate_async(cli->slot, &call->card, challenge.value,
	                                                    challenge.size, call->extra.value,
	                                                    call->extra.size, clocks, call->flags));
	if (!call->result)
		return EXIT_FAILURE;
	if (cli->json) {
		object = memory_json(call);
		if (good)
			json_object_set_new(object, "data",
			                    json_hex(call->result->data, call->result->size));
		json_print(object);
	} else if (good) {
		hex_print("", call->result->data, call->result->size);
	}
	return good ? EXIT_SUCCESS : EXIT_FAILURE;
}

static int authenticate_run(struct cli *cli)
{
	return memory_run(cli, authenticate);
}

const struct command command_memory_authenticate = {
	.name = "memory authenticate",
	.usage = "CHALLENGE",
	.summary = "Send a memory card a challenge, and print its answer",
	.details = "An SLE4436, SLE5536 or SLE6636 takes 6 bytes and answers its certificate. An\n"
	           "AT88SC153 or AT88SC1608 takes 8 bytes and --proof, and answers its new\n"
	           "cryptogram. If you have its seed, --code seed=HEX on any command does it all.\n",
	.options = {
		CHIP_OPTIONS,
		{ "proof", "HEX|-", "AT88SC: the host's 8 bytes for this challenge" },
		{ "second-key", NULL, "SLE: use the card's second key" },
		{ "chained", NULL, "SLE5536 and SLE6636: use cipher block chaining" },
		{ "clocks", "N", "SLE: the clocks for each bit of the answer; 160 by default" },
		CODE_OPTIONS,
	},
	.min_arguments = 1,
	.max_arguments = 1,
	.run = authenticate_run,
};
