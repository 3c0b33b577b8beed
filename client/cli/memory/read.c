/* slotctl memory read */
#include <ctype.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "commands.h"
#include "memory/call.h"
#include "memory/hex-file.h"
#include "replace.h"

#define ROW_SIZE 16

static uint32_t end_of(const struct slotd_memory_result *result)
{
	return result->offset + result->size;
}

static json_t *protected_ranges(const struct slotd_memory_result *result)
{
	return memory_json_ranges(result, result->offset, end_of(result),
	                          slotd_memory_is_protected);
}

static json_t *hidden_ranges(const struct slotd_memory_result *result)
{
	return memory_json_ranges(result, result->offset, end_of(result), slotd_memory_is_hidden);
}

/* Returns the character for the text column. */
static char cell_print(const struct slotd_memory_result *result, uint32_t address)
{
	char mark = slotd_memory_is_protected(result, address) ? '*' : ' ';
	uint8_t byte;

	if (address < result->offset || address >= end_of(result)) {
		fputs("   ", stdout);
		return ' ';
	}
	if (slotd_memory_is_hidden(result, address)) {
		printf("--%c", mark);
		return ' ';
	}
	byte = result->data[address - result->offset];
	printf("%02X%c", byte, mark);
	return byte < 0x80 && isprint(byte) ? (char)byte : '.';
}

static void dump_print(const struct memory_call *call)
{
	const struct slotd_memory_result *result = call->result;
	json_t *protected = protected_ranges(result);
	int digits = end_of(result) > 0x10000 ? 5 : 4;

	for (uint32_t row = result->offset / ROW_SIZE * ROW_SIZE; row < end_of(result);
	     row += ROW_SIZE) {
		char text[ROW_SIZE + 1] = "";

		printf("%0*X  ", digits, row);
		for (uint32_t i = 0; i < ROW_SIZE; i++)
			text[i] = cell_print(result, row + i);
		printf(" |%s|\n", text);
	}
	if (json_array_size(protected))
		cli_note(call->cli, "* marks a byte that is write-protected");
	json_decref(protected);
}

static json_t *json_dump_of(const struct memory_call *call)
{
	const struct slotd_memory_result *result = call->result;
	json_t *object = memory_json(call);

	json_object_set_new(object, "offset", json_integer(result->offset));
	json_object_set_new(object, "data", json_hex(result->data, result->size));
	json_object_set_new(object, "protected", protected_ranges(result));
	json_object_set_new(object, "hidden", hidden_ranges(result));
	return object;
}

static int image_save(const struct memory_call *call, const char *path)
{
	const struct slotd_memory_result *result = call->result;
	AUTO_STRING text =
		cli_option(call->cli, "hex") ? hex_file_format(result->data, result->size) : NULL;
	const void *content = text ? (const void *)text : result->data;
	size_t size = text ? strlen(text) : result->size;
	int r;

	if (path_is_standard_output(path)) {
		fwrite(content, 1, size, stdout);
		return EXIT_SUCCESS;
	}
	r = file_replace(path, content, size, call->flags & SLOTD_MEMORY_REVEAL_CODES);
	if (r < 0)
		return cli_fail(call->cli, SLOTD_ERROR_FAILED, "cannot write %s: %s", path,
		                strerror(-r));
	return EXIT_SUCCESS;
}

static void hidden_explain(const struct memory_call *call)
{
	AUTO_STRING hidden = memory_format_ranges(hidden_ranges(call->result));

	if (strcmp(hidden, "none") != 0)
		cli_note(call->cli,
		         "%s: left out as secret or unreadable; see --code and --reveal-codes",
		         hidden);
}

static int read_range(struct memory_call *call)
{
	struct cli *cli = call->cli;
	const char *output = cli_option(cli, "output");

	if (cli->json && output && path_is_standard_output(output))
		return cli_usage_error(cli, "--json and --output - both want standard output");
	if (!memory_read_codes(call))
		return EXIT_USAGE;
	if (!memory_await(call, slotd_memory_read_async(cli->slot, &call->card, call->offset,
	                                                call->length, call->flags)))
		return EXIT_FAILURE;

	if (!output && !cli->json && cli_option(cli, "hex"))
		output = "-";
	if (output && image_save(call, output) != EXIT_SUCCESS)
		return EXIT_FAILURE;
	if (cli->json) {
		json_print(json_dump_of(call));
		return EXIT_SUCCESS;
	}
	if (!output)
		dump_print(call);
	hidden_explain(call);
	return EXIT_SUCCESS;
}

static int read_run(struct cli *cli)
{
	return memory_run(cli, read_range);
}

const struct command command_memory_read = {
	.name = "memory read",
	.summary = "Read a memory card, to a hex dump or a file",
	.details = "In the dump, * follows a protected byte and -- stands for a hidden one. A file\n"
	           "holds the bytes alone, and is replaced only once all of them have been read.\n"
	           "\n"
	           "Example: slotctl memory read --chip at24c256 --output card.bin\n",
	.options = {
		CHIP_OPTIONS,
		PLACE_OPTIONS,
		{ "length", "N", "How many bytes; by default, to the end" },
		{ "output", "FILE", "Write the raw bytes here; - is standard output" },
		{ "hex", NULL, "Give plain hex text, which 'memory write --hex' reads" },
		{ "reveal-codes", NULL, "Include the codes that the chip shows" },
		CODE_OPTIONS,
	},
	.run = read_run,
};
