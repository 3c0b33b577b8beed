/* slotctl monitor */
#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "commands.h"
#include "parse/hex.h"
#include "print/describe.h"
#include "print/tally.h"
#include "table.h"

#define TYPES_MAX 64

struct monitor {
	struct cli *cli;
	uint64_t types; /* 0 for all. */
	struct tally tally;
};

static bool types_parse(const struct cli *cli, uint64_t *ret)
{
	AUTO_STRING list = cli_option_list(cli, "type");
	struct word words[TYPES_MAX] = { { NULL } };
	char *rest = list, *name;
	int type, count = 0;

	for (type = 1; type < TYPES_MAX; type++)
		if (strcmp(slotd_event_type_name(type), "unknown") != 0)
			words[count++] = (struct word){ slotd_event_type_name(type), type };
	while ((name = strsep(&rest, ","))) {
		if (!cli_word(cli, "event type", words, name + strspn(name, " "), &type))
			return false;
		*ret |= SLOTD_EVENT_BIT(type);
	}
	return true;
}

static void event_print_json(const struct slotd_event *event)
{
	json_t *object = must(json_pack("{sI so ss sn}", "seq", (json_int_t)event->seq, "time",
	                                json_time(event->time_us), "type",
	                                slotd_event_type_name(event->type), "slot"));

	if (event->slot)
		json_object_update_new(object, json_slot(event->slot));
	json_object_set_new(object, "detail", json_text_or_null(event->detail));
	json_object_set_new(object, "in_doubt", json_boolean(event->in_doubt));
	json_print(object);
}

/* Returns the text that follows the event's type, in a malloc'd string, or NULL. */
static char *event_details(const struct slotd_event *event)
{
	const struct slotd_slot_info *slot = event->slot;
	enum slotd_event_type type = event->type;
	char *details = NULL;

	if (!slot)
		return *event->detail ? string_format("%s", event->detail) : NULL;
	if (type == SLOTD_EVENT_SLOT_STATE || type == SLOTD_EVENT_READER_ADDED ||
	    type == SLOTD_EVENT_READER_REMOVED)
		string_join(&details, "; ", slot->reader->name);
	if (type == SLOTD_EVENT_SLOT_STATE || type == SLOTD_EVENT_CARD_READY ||
	    type == SLOTD_EVENT_CARD_RESET) {
		AUTO_STRING card = card_summary(slot);
		AUTO_STRING atr = hex_format(slot->atr, slot->atr_size, " ");

		string_join(&details, "; card ", card);
		if (*atr)
			string_join(&details, "; ATR ", atr);
	}
	if (*event->detail)
		string_join(&details, "; ", event->detail);
	else if (type == SLOTD_EVENT_CARD_MUTE)
		string_join(&details, "; ", slot->problem);
	if (event->in_doubt)
		string_join(&details, "; ", "nobody saw the card move");
	return details;
}

static void event_print(const struct slotd_event *event)
{
	AUTO_STRING time = time_format(event->time_us);
	AUTO_STRING label = event->slot ? slot_label(event->slot) : NULL;
	AUTO_STRING details = event_details(event);
	struct table table = { .columns = 4 };

	table_cell(&table, "%s", time);
	table_cell(&table, "%s", label ? label : "-");
	table_cell(&table, "%-*s", details ? 14 : 0, slotd_event_type_name(event->type));
	table_cell(&table, "%s", details ? details : "");
	table_print(&table);
}

static void on_event(const struct slotd_event *event, void *data)
{
	struct monitor *monitor = data;
	bool unasked_state = event->type == SLOTD_EVENT_SLOT_STATE && monitor->types &&
	                     !(monitor->types & SLOTD_EVENT_BIT(SLOTD_EVENT_SLOT_STATE));

	if (monitor->tally.stop || unasked_state)
		return;
	if (monitor->cli->json)
		event_print_json(event);
	else
		event_print(event);
	tally_count(&monitor->tally);
}

static void on_connection(const struct slotd_error *error, void *data)
{
	if (error)
		cli_note(data, "%s (trying again)", error->message);
	else
		cli_note(data, "connected again");
}

static int monitor_run(struct cli *cli)
{
	const char *slots[] = { cli->slot_name, NULL };
	unsigned flags = cli_option(cli, "since") ? SLOTD_SUBSCRIBE_RESUME : 0;
	struct monitor monitor = { .cli = cli };
	uint64_t since = 0;

	if (!types_parse(cli, &monitor.types) || !tally_init(&monitor.tally, cli) ||
	    !cli_option_number(cli, "since", 0, INT64_MAX, &since))
		return EXIT_USAGE;
	slotd_set_event_callback(cli->slotd, on_event, &monitor);
	if (!cli_call(cli, slotd_subscribe_async(cli->slotd, slots, monitor.types, flags, since)))
		return EXIT_FAILURE;
	slotd_set_connection_callback(cli->slotd, on_connection, cli);
	if (!monitor.tally.stop)
		cli_note(cli, "watching for events");
	return tally_listen(&monitor.tally, cli);
}

const struct command command_monitor = {
	.name = "monitor",
	.summary = "Print events as they happen",
	.details = "It prints each slot's state and then every change, until Ctrl-C, --count or\n"
	           "--timeout. It outlives a restart of slotd, and shows any gap as events_lost.\n"
	           "\n"
	           "Types: slot_state, reader_added, reader_removed, reader_fault, card_inserted,\n"
	           "card_ready, card_mute, card_removed, card_reset, card_powered_off,\n"
	           "button_pressed, button_released, sharing_changed, events_lost (always shown),\n"
	           "card_answered (only if named).\n"
	           "\n"
	           "Example: slotctl monitor --json --type card_ready,card_removed\n",
	.options = {
		{ "since", "SEQ", "Start after this event; 0 is slotd's start" },
		{ "type", "TYPE,...", "Print only these types" },
		{ "count", "N", "Stop after N lines" },
	},
	.run = monitor_run,
};
