/* slotctl list */
#include <stdio.h>
#include <stdlib.h>

#include "commands.h"
#include "parse/hex.h"
#include "print/describe.h"
#include "table.h"

static void slots_print(const struct cli *cli, const struct slotd_listing *listing)
{
	struct table table = { .columns = 5 };

	table_row(&table, "SLOT", "READER", "USB ID", "CARD", "ATR");
	for (size_t i = 0; i < listing->slot_count; i++) {
		const struct slotd_slot_info *slot = listing->slots[i];
		AUTO_STRING label = slot_label(slot);
		AUTO_STRING usb_id = usb_id_format(slot->reader);
		AUTO_STRING card = card_summary(slot);
		AUTO_STRING atr = hex_format(slot->atr, slot->atr_size, " ");

		if (slot_is_chosen(cli, slot))
			table_row(&table, label, slot->reader->name, usb_id, card,
			          slot->state == SLOTD_CARD_MUTE ? slot->problem : atr);
	}
	table_print(&table);
}

static void listing_print(const struct cli *cli, const struct slotd_listing *listing,
                          bool with_slots)
{
	if (with_slots && listing->slot_count > 0)
		slots_print(cli, listing);
	if (with_slots && listing->slot_count > 0 && listing->unusable_count > 0)
		putchar('\n');
	if (listing->unusable_count > 0)
		unusable_readers_print(listing->unusable, listing->unusable_count);
	else if (with_slots && listing->slot_count == 0)
		cli_note(cli, "no reader is plugged in; if one is, run 'slotctl doctor'");
}

/*
 * Scripts expect only slots in the array, so unusable readers become notes. With --unusable, the
 * array holds those readers alone.
 */
static void listing_print_json(const struct cli *cli, const struct slotd_listing *listing,
                               bool with_slots)
{
	json_t *array = json_array();

	for (size_t i = 0; with_slots && i < listing->slot_count; i++)
		if (slot_is_chosen(cli, listing->slots[i]))
			json_array_append_new(array, json_slot(listing->slots[i]));
	for (size_t i = 0; i < listing->unusable_count; i++) {
		const struct slotd_unusable_reader *unusable = listing->unusable[i];

		if (with_slots)
			cli_note(cli, "%s at %s is unusable: %s", unusable->reader->name,
			         unusable->reader->port, unusable->reason);
		else
			json_array_append_new(array, json_unusable_reader(unusable));
	}
	json_print(array);
}

static int list_run(struct cli *cli)
{
	bool with_slots = !cli_option(cli, "unusable");
	const struct slotd_listing *listing;
	bool found = !cli->slot_name;

	if (!cli_call(cli, slotd_list_async(cli->slotd)))
		return EXIT_FAILURE;
	listing = slotd_request_get_listing(cli->request);
	for (size_t i = 0; i < listing->slot_count; i++)
		found |= slot_is_chosen(cli, listing->slots[i]);
	if (!found)
		return slot_report_unknown(cli);
	if (cli->json)
		listing_print_json(cli, listing, with_slots);
	else
		listing_print(cli, listing, with_slots);
	return EXIT_SUCCESS;
}

const struct command command_list = {
	.name = "list",
	.summary = "List the slots, their readers and their cards",
	.details = "Readers that slotd cannot use are listed with the reason.\n",
	.options = {
		{ "unusable", NULL, "List only the readers that slotd cannot use" },
	},
	.run = list_run,
};
