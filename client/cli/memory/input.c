/* Reads a dump, raw or as hex text, and makes sure that it is what the options say. */
#include "memory/input.h"

#include <errno.h>
#include <stdlib.h>
#include <string.h>

#include "memory/hex-file.h"

/* Room for the largest chip as "0xFF, " in UTF-16, with comments. */
#define INPUT_MAX (8 * 1024 * 1024)
/* In place of a hidden code, a dump has FF from this card type on, and 00 below it. */
#define FIRST_BIT_SERIAL_TYPE 7

/*
 * Takes the offset from the file's addresses. Addresses that start at 0 may just count the file's
 * bytes, so --offset may move such a file.
 */
static int place(struct memory_call *call, const char *name, const struct hex_file *file)
{
	const struct cli *cli = call->cli;

	if (file->address == 0 || file->address == call->offset)
		return EXIT_SUCCESS;
	if (cli_option(cli, "offset") || call->zone)
		return cli_fail(
			cli, SLOTD_ERROR_INVALID,
			"%s, line %zu: its bytes are for address 0x%X, but the options say 0x%X; "
			"leave out --offset and --zone; nothing was sent",
			name, file->address_line, file->address, call->offset);
	call->offset = file->address;
	return EXIT_SUCCESS;
}

/*
 * Whether the daemon will leave this byte alone. It skips a code's zone if all the bytes given for
 * that zone are placeholders, and the write also reaches outside the zone.
 */
static bool is_passed_over(const struct memory_call *call, const struct hex_file *file,
                           size_t index)
{
	uint64_t start = call->offset, end = start + file->size;

	for (size_t i = 0; i < call->chip->zone_count; i++) {
		const struct slotd_chip_zone *zone = call->chip->zones[i];
		uint64_t zone_end = zone->offset + zone->size;

		if (start + index < zone->offset || start + index >= zone_end)
			continue;
		for (uint64_t address = zone->offset; address < zone_end; address++)
			if (address >= start && address < end && !file->missing[address - start])
				return false;
		return zone->kind == SLOTD_ZONE_CODE && (start < zone->offset || end > zone_end);
	}
	return false;
}

static int fill_missing(const struct memory_call *call, const char *name, struct hex_file *file)
{
	for (size_t i = 0; i < file->size; i++) {
		if (!file->missing[i])
			continue;
		if (!is_passed_over(call, file, i))
			return cli_fail(call->cli, SLOTD_ERROR_INVALID,
			                "%s, line %zu: the byte at 0x%zX was left out of the dump; "
			                "dump the card again, with its code; nothing was sent",
			                name, file->missing[i], call->offset + i);
		file->bytes[i] = call->chip->card_type >= FIRST_BIT_SERIAL_TYPE ? 0xFF : 0x00;
	}
	return EXIT_SUCCESS;
}

static int decode(struct memory_call *call, const char *name, struct bytes *input)
{
	const struct cli *cli = call->cli;
	struct hex_file file;
	int status;

	if (hex_file_read(&file, input->data, input->size, call->chip->size))
		status = place(call, name, &file);
	else if (file.error_line)
		status = cli_fail(cli, SLOTD_ERROR_INVALID, "%s, line %zu: %s; nothing was sent",
		                  name, file.error_line, file.problem);
	else
		status = cli_fail(cli, SLOTD_ERROR_INVALID, "%s: %s; leave out --hex for raw bytes",
		                  name, file.problem);
	if (status == EXIT_SUCCESS)
		status = fill_missing(call, name, &file);
	if (status == EXIT_SUCCESS) {
		free_secret(input->data, input->size);
		*input = (struct bytes){ file.bytes, file.size };
		file.bytes = NULL;
	}
	hex_file_done(&file);
	return status;
}

int memory_load_input(struct memory_call *call, const char *path, struct bytes *ret)
{
	const struct cli *cli = call->cli;
	const char *name = strcmp(path, "-") == 0 ? "standard input" : path;
	int r = file_read(path, INPUT_MAX, &ret->data, &ret->size);

	if (r < 0 && r != -EFBIG)
		return cli_fail(cli, SLOTD_ERROR_INVALID, "cannot read %s: %s", name, strerror(-r));
	if (r == 0 && cli_option(cli, "hex"))
		return decode(call, name, ret);
	if (r == 0 && !cli_option(cli, "raw") && hex_file_is_likely(ret->data, ret->size))
		return cli_fail(
			cli, SLOTD_ERROR_INVALID,
			"%s looks like hex text; add --hex to write the bytes that it spells, or "
			"--raw to write the text itself; nothing was sent",
			name);
	if (r < 0 || ret->size > call->chip->size)
		return cli_fail(cli, SLOTD_ERROR_INVALID, "%s is too large: the %s has %u bytes",
		                name, call->chip->name, call->chip->size);
	return EXIT_SUCCESS;
}
