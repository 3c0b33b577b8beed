/* slotctl memory chips, identify and info */
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "commands.h"
#include "memory/call.h"
#include "parse/hex.h"
#include "table.h"

static const struct word zone_kinds[] = {
	{ "data", SLOTD_ZONE_DATA },
	{ "header", SLOTD_ZONE_HEADER },
	{ "value", SLOTD_ZONE_VALUE },
	{ "tries", SLOTD_ZONE_TRIES },
	{ "code", SLOTD_ZONE_CODE },
	{ "control", SLOTD_ZONE_CONTROL },
	{ NULL },
};

static char *texts_join(const char *const *texts, size_t count)
{
	char *list = NULL;

	for (size_t i = 0; i < count; i++)
		string_join(&list, ", ", texts[i]);
	return list ? list : string_format("none");
}

static json_t *json_chip(const struct slotd_chip *chip)
{
	json_t *zones = json_array(), *codes = json_array();

	for (size_t i = 0; i < chip->zone_count; i++) {
		const struct slotd_chip_zone *zone = chip->zones[i];

		json_array_append_new(
			zones, json_pack("{so ss sI sI}", "name", json_text(zone->name), "kind",
		                         word_name(zone_kinds, zone->kind), "offset",
		                         (json_int_t)zone->offset, "size", (json_int_t)zone->size));
	}
	for (size_t i = 0; i < chip->code_count; i++) {
		const struct slotd_chip_code *code = chip->codes[i];

		json_array_append_new(codes, json_pack("{so sI sI}", "name", json_text(code->name),
		                                       "size", (json_int_t)code->size, "max_tries",
		                                       (json_int_t)code->max_tries));
	}
	return must(json_pack("{so so sI sI sI so so so}", "chip", json_text(chip->name),
	                      "card_type", json_sprintf("%02X", (unsigned)chip->card_type), "size",
	                      (json_int_t)chip->size, "page_size", (json_int_t)chip->page_size,
	                      "protectable", (json_int_t)chip->protectable, "zones", zones, "codes",
	                      codes, "fuses", json_texts(chip->fuses, chip->fuse_count)));
}

static void zones_print(const struct slotd_chip *chip)
{
	struct table table = { .columns = 4 };

	table_row(&table, "ZONE", "ADDRESSES", "BYTES", "KIND");
	for (size_t i = 0; i < chip->zone_count; i++) {
		const struct slotd_chip_zone *zone = chip->zones[i];

		table_cell(&table, "%s", zone->name);
		table_cell(&table, "0x%02X-0x%02X", zone->offset, zone->offset + zone->size - 1);
		table_cell(&table, "%u", zone->size);
		table_cell(&table, "%s", word_name(zone_kinds, zone->kind));
	}
	putchar('\n');
	table_print(&table);
}

static void table_add_chip(struct table *table, const struct slotd_chip *chip)
{
	table_cell(table, "chip:");
	table_cell(table, "%s, %u bytes, card type %02X", chip->name, chip->size, chip->card_type);
}

static void chip_print(const struct slotd_chip *chip)
{
	AUTO_STRING fuses = texts_join(chip->fuses, chip->fuse_count);
	struct table table = { .columns = 2 };

	table_add_chip(&table, chip);
	for (size_t i = 0; i < chip->code_count; i++) {
		table_cell(&table, "code %s:", chip->codes[i]->name);
		table_cell(&table, "%u bytes, %u tries", chip->codes[i]->size,
		           chip->codes[i]->max_tries);
	}
	table_row(&table, "fuses:", fuses);
	table_print(&table);
	zones_print(chip);
}

static char *features_format(const struct slotd_chip *chip)
{
	char *list = NULL;

	for (size_t i = 0; i < chip->zone_count; i++)
		if (chip->zones[i]->kind == SLOTD_ZONE_VALUE)
			string_join(&list, ", ", "prepaid counter");
	if (chip->protectable)
		string_join(&list, ", ", "protection bits");
	if (chip->code_count)
		string_join(&list, ", ", chip->code_count > 1 ? "codes" : "code");
	if (chip->fuse_count)
		string_join(&list, ", ", "fuses");
	return list ? list : string_format("-");
}

static void chips_print(const struct cli *cli, const struct slotd_chips *chips)
{
	struct table table = { .columns = 4 };

	if (cli->json) {
		json_t *array = json_array();

		for (size_t i = 0; i < chips->count; i++)
			json_array_append_new(array, json_chip(chips->chips[i]));
		json_print(array);
		return;
	}
	table_row(&table, "CHIP", "TYPE", "BYTES", "FEATURES");
	for (size_t i = 0; i < chips->count; i++) {
		AUTO_STRING features = features_format(chips->chips[i]);

		table_cell(&table, "%s", chips->chips[i]->name);
		table_cell(&table, "%02X", chips->chips[i]->card_type);
		table_cell(&table, "%u", chips->chips[i]->size);
		table_cell(&table, "%s", features);
	}
	table_print(&table);
}

static int chips_run(struct cli *cli)
{
	const struct slotd_chips *chips;
	const struct slotd_chip *chip;

	if (!cli_call(cli, slotd_list_chips_async(cli->slotd)))
		return EXIT_FAILURE;
	chips = slotd_request_get_chips(cli->request);
	if (!cli->arguments[0]) {
		chips_print(cli, chips);
		return EXIT_SUCCESS;
	}
	chip = memory_find_chip(cli, chips, cli->arguments[0]);
	if (!chip)
		return EXIT_USAGE;
	if (cli->json)
		json_print(json_chip(chip));
	else
		chip_print(chip);
	return EXIT_SUCCESS;
}

const struct command command_memory_chips = {
	.name = "memory chips",
	.usage = "[NAME]",
	.summary = "List the memory chips, or show one's zones, codes and fuses",
	.max_arguments = 1,
	.run = chips_run,
};

static int identify_run(struct cli *cli)
{
	const struct slotd_chip_identity *identity;
	struct table table = { .columns = 2 };
	AUTO_STRING atr = NULL;
	AUTO_STRING candidates = NULL;

	if (!cli_call(cli, slotd_identify_chip_async(cli->slot)))
		return EXIT_FAILURE;
	identity = slotd_request_get_chip_identity(cli->request);
	if (cli->json) {
		json_print(json_pack("{so so so}", "atr",
		                     json_hex(identity->atr, identity->atr_size), "candidates",
		                     json_texts(identity->candidates, identity->candidate_count),
		                     "explanation", json_text(identity->explanation)));
		return EXIT_SUCCESS;
	}
	atr = hex_format(identity->atr, identity->atr_size, " ");
	candidates = texts_join(identity->candidates, identity->candidate_count);
	table_row(&table, "ATR:", atr);
	table_row(&table, "candidates:", candidates);
	table_row(&table, "note:", identity->explanation);
	table_print(&table);
	return EXIT_SUCCESS;
}

const struct command command_memory_identify = {
	.name = "memory identify",
	.summary = "Say which chips the card's ATR fits",
	.details = "The ATR of a memory card is only its first four bytes, so it is a hint and no\n"
		   "proof. Nothing is sent to the card.\n",
	.run = identify_run,
};

static json_t *protected_ranges(const struct memory_call *call)
{
	return memory_json_ranges(call->result, 0, call->chip->protectable,
	                          slotd_memory_is_protected);
}

static json_t *json_info(const struct memory_call *call)
{
	const struct slotd_memory_result *result = call->result;
	json_t *object = json_chip(call->chip);

	json_object_update_new(object, memory_json(call));
	json_object_set_new(object, "protected", protected_ranges(call));
	json_object_set_new(object, "rules", json_texts(result->rules, result->rule_count));
	if (result->value)
		json_object_set_new(object, "value", json_integer(result->value->now));
	return object;
}

static void table_add_tries(struct table *table, const struct slotd_memory_result *result,
                            const struct slotd_chip_code *code)
{
	const struct slotd_memory_tries *tries = NULL;

	for (size_t i = 0; i < result->tries_count; i++)
		if (strcmp(result->tries[i]->code, code->name) == 0)
			tries = result->tries[i];
	table_cell(table, "code %s:", code->name);
	if (!tries)
		table_cell(table, "this reader cannot tell the tries left");
	else if (tries->left == 0)
		table_cell(table, "locked for good: no tries left");
	else
		table_cell(table, "%u of %u tries left", tries->left, code->max_tries);
}

static void info_print(const struct memory_call *call)
{
	const struct slotd_memory_result *result = call->result;
	AUTO_STRING protected = memory_format_ranges(protected_ranges(call));
	struct table table = { .columns = 2 };

	table_add_chip(&table, call->chip);
	if (call->chip->protectable)
		table_row(&table, "protected:", protected);
	if (result->value) {
		table_cell(&table, "value:");
		table_cell(&table, "%u, by the usual weights", result->value->now);
	}
	/* A counter that holds a value has no code any more. */
	for (size_t i = 0; i < call->chip->code_count && !result->value; i++)
		table_add_tries(&table, result, call->chip->codes[i]);
	for (size_t i = 0; i < result->fuse_count; i++) {
		table_cell(&table, "fuse %s:", result->fuses[i]->name);
		table_cell(&table, "%s", result->fuses[i]->blown ? "blown" : "intact");
	}
	for (size_t i = 0; i < result->rule_count; i++)
		table_row(&table, i ? "" : "rules:", result->rules[i]);
	table_print(&table);
	zones_print(call->chip);
}

static int inspect(struct memory_call *call)
{
	if (!memory_read_codes(call))
		return EXIT_USAGE;
	if (!memory_await(call,
	                  slotd_memory_inspect_async(call->cli->slot, &call->card, call->flags)))
		return EXIT_FAILURE;
	if (call->cli->json)
		json_print(json_info(call));
	else
		info_print(call);
	return EXIT_SUCCESS;
}

static int info_run(struct cli *cli)
{
	return memory_run(cli, inspect);
}

const struct command command_memory_info = {
	.name = "memory info",
	.summary = "Show a memory card's zones, protection, tries left and fuses",
	.details = "Without --code it changes nothing on the card.\n"
		   "\n"
		   "Example: slotctl memory info --chip sle4442\n",
	.options = { CHIP_OPTIONS, CODE_OPTIONS },
	.run = info_run,
};
