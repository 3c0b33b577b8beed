/* slotctl memory write, protect and erase */
#include <stdlib.h>

#include "commands.h"
#include "memory/call.h"
#include "memory/input.h"

static int write_bytes(struct memory_call *call, const struct bytes *input,
                       const struct bytes *expected)
{
	struct cli *cli = call->cli;
	struct slotd_request *request;

	if (call->zone && input->size > call->length)
		return cli_fail(cli, SLOTD_ERROR_INVALID,
		                "%zu bytes are out of range: the zone '%s' has room for %u",
		                input->size, call->zone->name, call->length);
	if (input->size > call->chip->size)
		return cli_fail(cli, SLOTD_ERROR_INVALID,
		                "%zu bytes are out of range: the %s has %u", input->size,
		                call->chip->name, call->chip->size);
	if (expected->data && expected->size != input->size)
		return cli_usage_error(cli, "--expect has %zu bytes, but %zu are to be written",
		                       expected->size, input->size);
	if (!memory_read_codes(call))
		return EXIT_USAGE;
	if (expected->data)
		request = slotd_memory_write_if_async(cli->slot, &call->card, call->offset,
		                                      input->data, input->size, expected->data,
		                                      call->flags);
	else
		request = slotd_memory_write_async(cli->slot, &call->card, call->offset,
		                                   input->data, input->size, call->flags);
	return memory_change(call, request, "written");
}

static int write_input(struct memory_call *call)
{
	const char *path = cli_option(call->cli, "input");
	struct bytes input = { NULL }, expected = { NULL };
	int status = EXIT_USAGE;

	if (memory_option_hex(call->cli, "data", &input) &&
	    memory_option_hex(call->cli, "expect", &expected))
		status = path ? memory_load_input(call, path, &input) : EXIT_SUCCESS;
	if (status == EXIT_SUCCESS)
		status = write_bytes(call, &input, &expected);
	free_secret(input.data, input.size);
	free_secret(expected.data, expected.size);
	return status;
}

static int write_run(struct cli *cli)
{
	if (!cli_option(cli, "input") == !cli_option(cli, "data"))
		return cli_usage_error(cli, "say what to write, with either --input or --data");
	if (cli_option(cli, "raw") && (cli_option(cli, "hex") || cli_option(cli, "data")))
		return cli_usage_error(cli, "--raw goes with --input, and not with --hex");
	return memory_run(cli, write_input);
}

const struct command command_memory_write = {
	.name = "memory write",
	.summary = "Write to a memory card, and read it back",
	.details = "Only the pages that differ are written. An image of the whole chip passes over\n"
	           "codes, counters and settings, so restoring a dump never locks a card.\n"
	           "Other users can see a command line, so prefer --code - to --code HEX.\n"
	           "\n"
	           "Example: slotctl memory write --chip sle4442 --offset 32 --data CAFE --code -\n",
	.options = {
		CHIP_OPTIONS,
		PLACE_OPTIONS,
		{ "input", "FILE", "The raw bytes to write; - is standard input" },
		{ "hex", NULL, "The file is hex text, bare or with addresses" },
		{ "raw", NULL, "The file is raw bytes, although it looks like hex text" },
		{ "data", "HEX", "The bytes to write, instead of a file" },
		{ "expect", "HEX", "Write only if the range holds these bytes" },
		{ "carry", NULL, "On a prepaid counter: refill the next stage" },
		{ "backup", NULL, "On a prepaid counter: use the backup bits" },
		CODE_OPTIONS,
	},
	.run = write_run,
};

static int protect_bytes(struct memory_call *call, const struct bytes *expected)
{
	uint32_t length = call->length ? call->length : expected->size;

	if (expected->data && expected->size != length)
		return cli_usage_error(call->cli, "--expect has %zu bytes, but the range has %u",
		                       expected->size, length);
	if (!memory_read_codes(call))
		return EXIT_USAGE;
	return memory_change(call,
	                     slotd_memory_protect_async(call->cli->slot, &call->card, call->offset,
	                                                length, expected->data, call->flags),
	                     "protected");
}

static int protect(struct memory_call *call)
{
	struct bytes expected = { NULL };
	int status = EXIT_USAGE;

	if (memory_option_hex(call->cli, "expect", &expected))
		status = protect_bytes(call, &expected);
	free_secret(expected.data, expected.size);
	return status;
}

static int protect_run(struct cli *cli)
{
	if (!cli_option(cli, "zone") && !(cli_option(cli, "offset") &&
	                                  (cli_option(cli, "length") || cli_option(cli, "expect"))))
		return cli_usage_error(cli,
		                       "name the bytes, with --offset and --length or with --zone");
	return memory_run(cli, protect);
}

const struct command command_memory_protect = {
	.name = "memory protect",
	.summary = "Make bytes of an SLE44xx or SLE55xx read-only for good",
	.details = "Example: slotctl memory protect --chip sle4442 --offset 8 --expect CAFE \\\n"
	           "             --code - --irreversible\n",
	.options = {
		CHIP_OPTIONS,
		PLACE_OPTIONS,
		{ "length", "N", "How many bytes" },
		{ "expect", "HEX", "Do nothing unless the card holds these bytes there" },
		CODE_OPTIONS,
	},
	.run = protect_run,
};

static int erase(struct memory_call *call)
{
	struct cli *cli = call->cli;
	const char *key = cli_option(cli, "key");

	if (!key && !cli_option(cli, "offset") && call->length > 2)
		return cli_usage_error(cli,
		                       "a whole zone needs its --key; name a word with --offset");
	if (!memory_read_codes(call) || (key && !secret_read(cli, "key", key, false, &call->extra)))
		return EXIT_USAGE;
	return memory_change(call,
	                     slotd_memory_erase_async(cli->slot, &call->card, call->offset,
	                                              call->extra.value, call->extra.size,
	                                              call->flags),
	                     "erased");
}

static int erase_run(struct cli *cli)
{
	if (!cli_option(cli, "zone") && !cli_option(cli, "offset"))
		return cli_usage_error(cli, "say what to erase, with --offset or --zone");
	return memory_run(cli, erase);
}

const struct command command_memory_erase = {
	.name = "memory erase",
	.summary = "Erase a word or a zone of an SLE4404 or AT88SC10x",
	.details = "Without --key it erases the 16-bit word at the address, and with it the whole\n"
	           "zone. The key is the zone's erase key, or the SLE4404's memory code.\n"
	           "\n"
	           "Example: slotctl memory erase --chip sle4404 --zone scratch-pad --code -\n",
	.options = {
		CHIP_OPTIONS,
		PLACE_OPTIONS,
		{ "key", "HEX|-", "The key that erases the zone" },
		CODE_OPTIONS,
	},
	.run = erase_run,
};
