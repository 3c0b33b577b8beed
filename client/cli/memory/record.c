/* slotctl record read and write */
#include <stdio.h>
#include <stdlib.h>

#include "commands.h"
#include "memory/call.h"
#include "parse/hex.h"

#define VALUE_SIZE_MAX 255
/* What each of a record's two copies holds beside the value; see docs/memory-cards.md. */
#define COPY_OVERHEAD 11
#define TYPE_AT88SC153 3
#define TYPE_AT88SC1608 4
#define SIZE_OPTION                                                                                \
	{                                                                                          \
		"size", "N", "The length of the value, from 1 to 255 bytes"                        \
	}

static const struct word updates[] = {
	{ "none", SLOTD_UPDATE_NONE },
	{ "unknown", SLOTD_UPDATE_UNKNOWN },
	{ "done", SLOTD_UPDATE_DONE },
	{ NULL },
};

/* A record at the wrong place could overwrite anything, so there is no default. */
static bool place_is_named(const struct cli *cli)
{
	if (!cli_option(cli, "offset") && !cli_option(cli, "zone"))
		cli_usage_error(cli, "say where the record is, with --offset");
	return cli_option(cli, "offset") || cli_option(cli, "zone");
}

static json_t *json_record(const struct memory_call *call)
{
	const struct slotd_memory_result *result = call->result;
	json_t *object = memory_json(call);

	json_object_set_new(object, "offset", json_integer(result->offset));
	json_object_set_new(object, "data",
	                    result->size ? json_hex(result->data, result->size) : json_null());
	if (result->record) {
		json_object_set_new(object, "sequence", json_integer(result->record->sequence));
		json_object_set_new(object, "area_size", json_integer(result->record->area_size));
	}
	return object;
}

static int read_record(struct memory_call *call)
{
	struct cli *cli = call->cli;
	AUTO_STRING value = NULL;
	uint64_t size = 0;

	if (!cli_option_number(cli, "size", 1, VALUE_SIZE_MAX, &size) || !memory_read_codes(call))
		return EXIT_USAGE;
	if (!memory_await(call, slotd_record_read_async(cli->slot, &call->card, call->offset, size,
	                                                call->flags)))
		return EXIT_FAILURE;
	if (cli->json) {
		json_print(json_record(call));
	} else {
		value = hex_format(call->result->data, call->result->size, "");
		puts(value);
	}
	return EXIT_SUCCESS;
}

static int read_run(struct cli *cli)
{
	if (!cli_option(cli, "size"))
		return cli_usage_error(cli, "say how long the value is, with --size");
	return place_is_named(cli) ? memory_run(cli, read_record) : EXIT_USAGE;
}

const struct command command_record_read = {
	.name = "record read",
	.summary = "Read a value that is kept safe from tears on a memory card",
	.details =
		"It prints the value in hex; --json adds its sequence number. A blank area fails\n"
		"with no_record, and a damaged one with bad_record.\n"
		"\n"
		"Example: slotctl record read --chip sle4442 --offset 32 --size 4\n",
	.options = { CHIP_OPTIONS, PLACE_OPTIONS, SIZE_OPTION, CODE_OPTIONS },
	.run = read_run,
};

struct update {
	struct bytes value;
	struct bytes expected;
	uint32_t sequence;
};

static bool update_parse(const struct cli *cli, struct update *update)
{
	uint64_t size, sequence = 0;

	if (!memory_option_hex(cli, "data", &update->value) ||
	    !memory_option_hex(cli, "expect", &update->expected))
		return false;
	size = update->value.size;
	if (!cli_option_number(cli, "size", 1, VALUE_SIZE_MAX, &size) ||
	    !cli_option_number(cli, "expect-sequence", 0, UINT32_MAX, &sequence))
		return false;
	update->sequence = sequence;
	if (update->value.size != size)
		cli_usage_error(cli, "--data has %zu bytes, but --size says %u", update->value.size,
		                (unsigned)size);
	else if (update->expected.data && update->expected.size != size)
		cli_usage_error(cli, "--expect has %zu bytes, but the value has %u",
		                update->expected.size, (unsigned)size);
	else
		return true;
	return false;
}

/*
 * The daemon keeps a record within plain data, but does not know of --zone. On an AT88SC153 or
 * AT88SC1608 one user zone follows another, and a record's second copy starts on a new page.
 */
static bool record_fits_zone(const struct memory_call *call, size_t value_size)
{
	const struct slotd_chip *chip = call->chip;
	bool paged = chip->card_type == TYPE_AT88SC153 || chip->card_type == TYPE_AT88SC1608;
	size_t page = paged ? chip->page_size : 1, copy_size = COPY_OVERHEAD + value_size;
	size_t second_copy = (call->offset + copy_size + page - 1) / page * page;

	return !call->zone || second_copy + copy_size <= call->zone->offset + call->zone->size;
}

static int update_send(struct memory_call *call, const struct update *update)
{
	struct cli *cli = call->cli;
	bool good = memory_await(
		call, slotd_record_write_async(
			      cli->slot, &call->card, call->offset, update->value.data,
			      update->value.size, update->expected.data,
			      cli_option(cli, "expect-sequence") ? &update->sequence : NULL,
			      call->flags));
	const struct slotd_memory_record *record = call->result ? call->result->record : NULL;

	if (call->result && cli->json) {
		json_t *object = json_record(call);

		json_object_set_new(
			object, "update",
			json_text(word_name(updates, record ? record->update : SLOTD_UPDATE_NONE)));
		json_print(object);
	} else if (good && record) {
		printf("record %u written to 0x%X-0x%X and read back\n", record->sequence,
		       call->offset, call->offset + record->area_size - 1);
	}
	return good ? EXIT_SUCCESS : EXIT_FAILURE;
}

static int update_run(struct memory_call *call, const struct update *update)
{
	if (!record_fits_zone(call, update->value.size))
		return cli_fail(call->cli, SLOTD_ERROR_INVALID,
		                "the record is out of range: it would end beyond the zone '%s'",
		                call->zone->name);
	return memory_read_codes(call) ? update_send(call, update) : EXIT_USAGE;
}

static int write_record(struct memory_call *call)
{
	struct update update = { 0 };
	int status = update_parse(call->cli, &update) ? update_run(call, &update) : EXIT_USAGE;

	free_secret(update.value.data, update.value.size);
	free_secret(update.expected.data, update.expected.size);
	return status;
}

static int write_run(struct cli *cli)
{
	if (!cli_option(cli, "data"))
		return cli_usage_error(cli, "give the new value, with --data");
	return place_is_named(cli) ? memory_run(cli, write_record) : EXIT_USAGE;
}

const struct command command_record_write = {
	.name = "record write",
	.summary = "Write a value so that a tear leaves the old one or the new one",
	.details = "A record takes twice 11 + N bytes for a value of N, and on a chip with pages its\n"
	           "second copy starts on a new page. With --expect-sequence, the command can be\n"
	           "repeated after any failure, and never takes effect twice.\n"
	           "\n"
	           "Example: slotctl record write --chip sle4442 --offset 32 --size 4 \\\n"
	           "             --data 000003B6 --expect 000003E8 --code -\n",
	.options = {
		CHIP_OPTIONS,
		PLACE_OPTIONS,
		SIZE_OPTION,
		{ "data", "HEX", "The new value" },
		{ "expect", "HEX", "Write only if the record has this value" },
		{ "expect-sequence", "N", "Write only if it has this sequence number; 0: no record" },
		CODE_OPTIONS,
	},
	.run = write_run,
};
