/* slotctl memory write, protect and erase */
#include <errno.h>
#include <stdlib.h>
#include <string.h>

#include "commands.h"
#include "memory/call.h"
#include "memory/hex-file.h"

/* Room for the largest chip as "0xFF, " in UTF-16, with comments. */
#define HEX_INPUT_MAX (8 * 1024 * 1024)

struct bytes {
	uint8_t *data;
	size_t size;
};

static bool option_hex(const struct cli *cli, const char *name, struct bytes *bytes)
{
	char *text = (char *)cli_option(cli, name);

	return !text || cli_hex(cli, &text, 1, &bytes->data, &bytes->size);
}

static int input_decode(const struct cli *cli, const char *name, struct bytes *input)
{
	struct bytes content = *input;
	struct hex_file_error error;
	bool good = hex_file_parse(content.data, content.size, &input->data, &input->size, &error);

	free_secret(content.data, content.size);
	if (good)
		return EXIT_SUCCESS;
	if (error.line == 0)
		return cli_fail(cli, SLOTD_ERROR_INVALID, "%s: %s; leave out --hex for raw bytes",
		                name, error.problem);
	return cli_fail(cli, SLOTD_ERROR_INVALID, "%s, line %zu: %s; nothing was sent", name,
	                error.line, error.problem);
}

static int input_load(const struct memory_call *call, const char *path, struct bytes *input)
{
	const struct cli *cli = call->cli;
	const char *name = strcmp(path, "-") == 0 ? "standard input" : path;
	bool hex = cli_option(cli, "hex");
	int r = file_read(path, hex ? HEX_INPUT_MAX : call->chip->size, &input->data, &input->size);

	if (r == -EFBIG)
		return cli_fail(cli, SLOTD_ERROR_INVALID, "%s is too large: the %s has %u bytes%s",
		                name, call->chip->name, call->chip->size,
		                hex ? "" : "; if it is hex text, add --hex");
	if (r < 0)
		return cli_fail(cli, SLOTD_ERROR_INVALID, "cannot read %s: %s", name, strerror(-r));
	return hex ? input_decode(cli, name, input) : EXIT_SUCCESS;
}

static int write_bytes(struct memory_call *call, const struct bytes *input)
{
	struct cli *cli = call->cli;

	if (call->zone && input->size > call->length)
		return cli_fail(cli, SLOTD_ERROR_INVALID,
		                "%zu bytes are out of range: the zone '%s' has room for %u",
		                input->size, call->zone->name, call->length);
	if (input->size > call->chip->size)
		return cli_fail(cli, SLOTD_ERROR_INVALID,
		                "%zu bytes are out of range: the %s has %u", input->size,
		                call->chip->name, call->chip->size);
	if (!memory_read_codes(call))
		return EXIT_USAGE;
	return memory_change(call,
	                     slotd_memory_write_async(cli->slot, &call->card, call->offset,
	                                              input->data, input->size, call->flags),
	                     "written");
}

static int write_input(struct memory_call *call)
{
	const char *path = cli_option(call->cli, "input");
	struct bytes input = { NULL };
	int status;

	if (path)
		status = input_load(call, path, &input);
	else
		status = option_hex(call->cli, "data", &input) ? EXIT_SUCCESS : EXIT_USAGE;
	if (status == EXIT_SUCCESS)
		status = write_bytes(call, &input);
	free_secret(input.data, input.size);
	return status;
}

static int write_run(struct cli *cli)
{
	if (!cli_option(cli, "input") == !cli_option(cli, "data"))
		return cli_usage_error(cli, "say what to write, with either --input or --data");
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
		CHIP_OPTION,
		PLACE_OPTIONS,
		{ "input", "FILE", "The raw bytes to write; - is standard input" },
		{ "hex", NULL, "The file is hex text, with comments after # or //" },
		{ "data", "HEX", "The bytes to write, instead of a file" },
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

	if (option_hex(call->cli, "expect", &expected))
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
		CHIP_OPTION,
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
		CHIP_OPTION,
		PLACE_OPTIONS,
		{ "key", "HEX|-", "The key that erases the zone" },
		CODE_OPTIONS,
	},
	.run = erase_run,
};
