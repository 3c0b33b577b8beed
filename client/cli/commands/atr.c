/* slotctl atr */
#include <stdio.h>
#include <stdlib.h>

#include "commands.h"
#include "emv.h"
#include "parse/atr.h"
#include "parse/hex.h"
#include "print/describe.h"
#include "table.h"

#define PROTOCOL_COUNT 15

/* Nothing in an ATR tells which kind of reset it followed, so it is judged for both. */
struct emv_report {
	bool cold;
	bool warm;
	char problem[EMV_REASON_SIZE];
};

static struct emv_report emv_judge(const uint8_t *atr, size_t size)
{
	struct emv_report report;

	report.warm = emv_check_atr(atr, size, true, report.problem) == EMV_ACCEPTED;
	report.cold =
		report.warm && emv_check_atr(atr, size, false, report.problem) == EMV_ACCEPTED;
	return report;
}

static json_t *json_emv(const uint8_t *atr, size_t size)
{
	struct emv_report emv = emv_judge(atr, size);

	return json_pack("{sb sb so}", "cold", emv.cold, "warm", emv.warm, "problem",
	                 json_text_or_null(emv.problem));
}

static void emv_print(const uint8_t *atr, size_t size)
{
	struct emv_report emv = emv_judge(atr, size);

	if (emv.cold)
		puts("\nEMV: meets the contact rules");
	else if (emv.warm)
		printf("\nEMV: meets the contact rules only after a warm reset: %s\n", emv.problem);
	else
		printf("\nEMV: breaks the contact rules: %s\n", emv.problem);
}

static void report_print_json(const struct atr_report *report, const uint8_t *atr, size_t size)
{
	json_t *fields = json_array(), *protocols = json_array();

	for (size_t i = 0; i < report->count; i++) {
		const struct atr_field *field = &report->fields[i];

		json_array_append_new(fields, json_pack("{ss so ss}", "name", field->name, "bytes",
		                                        json_hex(atr + field->offset, field->size),
		                                        "meaning", field->meaning));
	}
	for (int protocol = 0; protocol < PROTOCOL_COUNT; protocol++)
		if (report->protocols & 1u << protocol)
			json_array_append_new(protocols, json_sprintf("T=%d", protocol));
	json_print(json_pack("{so sb ss? so so so}", "atr", json_hex(atr, size), "valid",
	                     !report->problem, "problem", report->problem, "protocols", protocols,
	                     "fields", fields, "emv", json_emv(atr, size)));
}

static void report_print(const struct atr_report *report, const uint8_t *atr, size_t size)
{
	AUTO_STRING whole = hex_format(atr, size, " ");
	struct table table = { .columns = 3 };

	printf("ATR %s\n\n", whole);
	table_row(&table, "FIELD", "BYTES", "MEANING");
	for (size_t i = 0; i < report->count; i++) {
		const struct atr_field *field = &report->fields[i];
		AUTO_STRING bytes = hex_format(atr + field->offset, field->size, " ");

		table_row(&table, field->name, bytes, field->meaning);
	}
	table_print(&table);
	emv_print(atr, size);
}

/* Returns what is wrong with the ATR, or NULL. */
static const char *atr_print(const struct cli *cli, const uint8_t *atr, size_t size)
{
	struct atr_report report;

	atr_explain(&report, atr, size);
	if (cli->json)
		report_print_json(&report, atr, size);
	else
		report_print(&report, atr, size);
	return report.problem;
}

static int explain_arguments(struct cli *cli)
{
	const char *problem;
	uint8_t *atr;
	size_t size;

	if (!cli_hex(cli, cli->arguments, cli->argument_count, &atr, &size))
		return EXIT_USAGE;
	problem = atr_print(cli, atr, size);
	free(atr);
	return problem ? cli_fail(cli, SLOTD_ERROR_INVALID, "the ATR is malformed: %s", problem)
	               : EXIT_SUCCESS;
}

static const struct slotd_slot_info *find_known_atr(const struct cli *cli,
                                                    const struct slotd_listing *listing)
{
	const struct slotd_slot_info *found = NULL;

	for (size_t i = 0; i < listing->slot_count; i++) {
		const struct slotd_slot_info *slot = listing->slots[i];

		if (slot->state == SLOTD_CARD_ABSENT || !slot_is_chosen(cli, slot) ||
		    (slot->sam && !cli->slot_name))
			continue;
		if (found)
			return NULL;
		found = slot;
	}
	return found && found->atr_size > 0 ? found : NULL;
}

static int explain_card(struct cli *cli)
{
	const struct slotd_slot_info *slot;
	const char *problem;

	/* A listing needs no turn. If it has no ATR, a power-up gives the ATR or says why not. */
	if (!cli_call(cli, slotd_list_async(cli->slotd)))
		return EXIT_FAILURE;
	slot = find_known_atr(cli, slotd_request_get_listing(cli->request));
	if (!slot) {
		if (!cli_call(cli, slotd_reset_async(cli->slot, SLOTD_LEAVE,
		                                     SLOTD_PROTOCOL_UNSPECIFIED)))
			return EXIT_FAILURE;
		slot = slotd_request_get_slot_info(cli->request);
	}
	problem = atr_print(cli, slot->atr, slot->atr_size);
	if (slot->memory_card)
		cli_note(cli, "this is a memory card, for which the reader makes the ATR up");
	else if (problem)
		cli_note(cli, "the ATR is malformed: %s", problem);
	return EXIT_SUCCESS;
}

static int atr_run(struct cli *cli)
{
	return cli->argument_count > 0 ? explain_arguments(cli) : explain_card(cli);
}

const struct command command_atr = {
	.name = "atr",
	.usage = "[HEX]",
	.summary = "Explain an answer to reset, field by field",
	.details = "It explains the card's ATR or, without needing slotd, the one given, and says\n"
		   "whether it meets EMV's rules for contact cards.\n"
		   "\n"
		   "Example: slotctl atr 3B 80 80 01 01\n",
	.max_arguments = ANY_NUMBER,
	.run = atr_run,
};
