/* Prepares a call to a memory card from the options, and reports how it went. */
#include "memory/call.h"

#include <stdio.h>
#include <stdlib.h>
#include <string.h>

static const struct word flag_options[] = {
	{ "irreversible", SLOTD_MEMORY_IRREVERSIBLE },
	{ "last-try", SLOTD_MEMORY_LAST_TRY },
	{ "ignore-atr", SLOTD_MEMORY_IGNORE_ATR },
	{ "reveal-codes", SLOTD_MEMORY_REVEAL_CODES },
	{ "carry", SLOTD_MEMORY_CARRY },
	{ "backup", SLOTD_MEMORY_BACKUP },
	{ "second-key", SLOTD_MEMORY_SECOND_KEY },
	{ "chained", SLOTD_MEMORY_CHAINED },
	{ NULL },
};

static const struct word causes[] = {
	{ "no_code", SLOTD_CAUSE_NO_CODE },         { "protected", SLOTD_CAUSE_PROTECTED },
	{ "needs_erase", SLOTD_CAUSE_NEEDS_ERASE }, { "mismatch", SLOTD_CAUSE_MISMATCH },
	{ "interrupted", SLOTD_CAUSE_INTERRUPTED }, { NULL },
};

const struct slotd_chip *memory_find_chip(const struct cli *cli, const struct slotd_chips *chips,
                                          const char *name)
{
	for (size_t i = 0; i < chips->count; i++)
		if (strcasecmp(chips->chips[i]->name, name) == 0)
			return chips->chips[i];
	cli_usage_error(cli, "unknown chip '%s'; 'slotctl memory chips' lists them", name);
	return NULL;
}

static const struct slotd_chip_zone *find_zone(const struct memory_call *call, const char *name)
{
	const struct slotd_chip *chip = call->chip;
	AUTO_STRING names = NULL;

	for (size_t i = 0; i < chip->zone_count; i++) {
		if (strcasecmp(chip->zones[i]->name, name) == 0)
			return chip->zones[i];
		string_join(&names, ", ", chip->zones[i]->name);
	}
	cli_usage_error(call->cli, "the %s has no zone '%s'; choose from: %s", chip->name, name,
	                names ? names : "");
	return NULL;
}

static bool enter_zone(struct memory_call *call)
{
	const char *name = cli_option(call->cli, "zone");
	const struct slotd_chip_zone *zone;

	if (!name)
		return true;
	zone = call->zone = find_zone(call, name);
	if (!zone)
		return false;
	if (call->offset >= zone->size || call->length > zone->size - call->offset) {
		cli_usage_error(call->cli, "that is out of range: the zone '%s' has %u bytes",
		                zone->name, zone->size);
		return false;
	}
	if (!call->length)
		call->length = zone->size - call->offset;
	call->offset += zone->offset;
	return true;
}

static int memory_prepare(struct memory_call *call)
{
	struct cli *cli = call->cli;
	const char *name = cli_option(cli, "chip");
	uint64_t offset = 0, length = 0;

	if (!name)
		return cli_usage_error(cli, "name the part with --chip; 'slotctl memory identify' "
		                            "says which it may be");
	if (!cli_option_number(cli, "offset", 0, UINT32_MAX, &offset) ||
	    !cli_option_number(cli, "length", 1, UINT32_MAX, &length))
		return EXIT_USAGE;
	call->offset = offset;
	call->length = length;
	for (const struct word *flag = flag_options; flag->name; flag++)
		if (cli_option(cli, flag->name))
			call->flags |= flag->value;

	if (slotd_list_chips(cli->slotd, &call->chips) != SLOTD_OK)
		return cli_report(cli, NULL, slotd_last_error(cli->slotd));
	call->chip = memory_find_chip(cli, call->chips, name);
	if (!call->chip || !enter_zone(call))
		return EXIT_USAGE;
	call->card = (struct slotd_memory){ .chip = call->chip->name, .codes = call->codes };
	return EXIT_SUCCESS;
}

int memory_run(struct cli *cli, int (*action)(struct memory_call *call))
{
	struct memory_call call = { .cli = cli };
	int status = memory_prepare(&call);

	if (status == EXIT_SUCCESS)
		status = action(&call);
	slotd_result_free(call.chips);
	explicit_bzero(&call, sizeof(call));
	return status;
}

bool memory_option_hex(const struct cli *cli, const char *name, struct bytes *bytes)
{
	char *text = (char *)cli_option(cli, name);

	return !text || cli_hex(cli, &text, 1, &bytes->data, &bytes->size);
}

static bool add_code(struct memory_call *call, const char *text)
{
	const char *input = cli_option(call->cli, "input");
	size_t index = call->card.code_count;
	struct secret *secret = &call->secrets[index];

	if (index == SLOTD_MEMORY_CODES_MAX) {
		cli_usage_error(call->cli, "give at most %d codes", SLOTD_MEMORY_CODES_MAX);
		return false;
	}
	if (secret_is_deferred(text) && input && strcmp(input, "-") == 0) {
		cli_usage_error(call->cli, "the code and the data cannot both come from standard "
		                           "input; put the data in a file");
		return false;
	}
	if (!secret_read(call->cli, "code", text, false, secret))
		return false;
	call->codes[index] =
		(struct slotd_memory_code){ secret->name, secret->value, secret->size };
	call->card.code_count++;
	return true;
}

bool memory_read_codes(struct memory_call *call)
{
	const struct cli *cli = call->cli;

	for (size_t i = 0; i < cli->option_count; i++)
		if (strcmp(cli->options[i].name, "code") == 0 &&
		    !add_code(call, cli->options[i].value))
			return false;
	return true;
}

/* The daemon's messages name no option of slotctl, so this adds the option that would help. */
static const char *remedy_for(const struct memory_call *call, enum slotd_code code)
{
	if (code == SLOTD_ERROR_IRREVERSIBLE)
		return " (--irreversible)";
	if (code == SLOTD_ERROR_LAST_TRY)
		return " (--last-try)";
	if ((code == SLOTD_ERROR_NOT_WRITTEN || code == SLOTD_ERROR_UNREADABLE) && call->result &&
	    call->result->cause == SLOTD_CAUSE_NO_CODE)
		return "; give the code with --code";
	return "";
}

bool memory_await(struct memory_call *call, struct slotd_request *request)
{
	const struct slotd_error *error = cli_await(call->cli, request);
	AUTO_STRING message = NULL;
	struct slotd_error explained;

	call->result = slotd_request_get_memory_result(request);
	if (!error)
		return true;
	message = string_format("%s%s", error->message, remedy_for(call, error->code));
	explained = *error;
	explained.message = message;
	cli_report(call->cli, NULL, &explained);
	return false;
}

json_t *memory_json(const struct memory_call *call)
{
	const struct slotd_memory_result *result = call->result;
	json_t *tries = json_object(), *fuses = json_object();

	for (size_t i = 0; i < result->tries_count; i++)
		json_object_set_new(tries, result->tries[i]->code,
		                    json_integer(result->tries[i]->left));
	for (size_t i = 0; i < result->fuse_count; i++)
		json_object_set_new(fuses, result->fuses[i]->name,
		                    json_boolean(result->fuses[i]->blown));
	return must(json_pack("{so so so}", "chip", json_text(call->chip->name), "tries_left",
	                      tries, "fuses_blown", fuses));
}

static json_t *json_change(const struct memory_call *call)
{
	const struct slotd_memory_result *result = call->result;
	json_t *object = memory_json(call);

	json_object_set_new(object, "offset", json_integer(result->offset));
	json_object_set_new(object, "done", json_integer(result->done));
	json_object_set_new(object, "skipped", json_integer(result->skipped));
	json_object_set_new(object, "uncertain", json_integer(result->uncertain));
	if (result->cause) {
		json_object_set_new(object, "cause", json_text(word_name(causes, result->cause)));
		json_object_set_new(object, "bad_address", json_integer(result->bad_address));
	}
	return object;
}

int memory_change(struct memory_call *call, struct slotd_request *request, const char *verb)
{
	bool good = memory_await(call, request);
	const struct slotd_memory_result *result = call->result;

	if (!result)
		return EXIT_FAILURE;
	if (call->cli->json)
		json_print(json_change(call));
	if (!good)
		return EXIT_FAILURE;
	if (!call->cli->json)
		printf("%u byte%s from 0x%X %s and read back\n", result->done - result->skipped,
		       result->done - result->skipped == 1 ? "" : "s", result->offset, verb);
	if (result->skipped)
		cli_note(call->cli,
		         "passed over %u bytes of codes, counters or settings, to keep the card "
		         "usable; write such a zone by itself to change it",
		         result->skipped);
	return EXIT_SUCCESS;
}

json_t *memory_json_ranges(const struct slotd_memory_result *result, uint32_t start, uint32_t end,
                           bool (*test)(const struct slotd_memory_result *result, uint32_t address))
{
	json_t *ranges = json_array();

	for (uint32_t address = start; address < end; address++) {
		json_int_t first = address;

		while (address < end && test(result, address))
			address++;
		if (address > first)
			json_array_append_new(ranges, json_pack("{sI sI}", "offset", first, "size",
			                                        address - first));
	}
	return ranges;
}

char *memory_format_ranges(json_t *ranges)
{
	char *list = NULL;

	for (size_t i = 0; i < json_array_size(ranges); i++) {
		const json_t *range = json_array_get(ranges, i);
		unsigned first = json_integer_value(json_object_get(range, "offset"));
		unsigned size = json_integer_value(json_object_get(range, "size"));
		AUTO_STRING text = size > 1 ? string_format("0x%X-0x%X", first, first + size - 1)
		                            : string_format("0x%X", first);

		string_join(&list, ", ", text);
	}
	json_decref(ranges);
	return list ? list : string_format("none");
}
