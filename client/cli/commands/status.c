/* slotctl status and slotctl metrics */
#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>

#include "commands.h"
#include "print/describe.h"
#include "table.h"

static json_t *json_slot_status(const struct slotd_slot_status *status)
{
	json_t *object = json_slot(status->slot), *waiters = json_array();

	for (size_t i = 0; i < status->waiter_count; i++)
		json_array_append_new(waiters, json_holder(status->waiters[i]));
	json_object_set_new(object, "holder", json_holder(status->holder));
	json_object_set_new(object, "exclusive", json_holder(status->exclusive));
	json_object_set_new(object, "waiters", waiters);
	json_object_set_new(object, "queue_length", json_integer(status->queue_length));
	return object;
}

static json_t *json_recent_error(const struct slotd_recent_error *error)
{
	return json_pack("{so so ss so so}", "time", json_time(error->time_us), "slot",
	                 json_text_or_null(error->slot), "code", slotd_code_name(error->code),
	                 "message", json_text(error->message), "program",
	                 json_text_or_null(error->program));
}

static void status_print_json(const struct cli *cli, const struct slotd_status *status)
{
	json_t *slots = json_array(), *unusable = json_array(), *errors = json_array();

	for (size_t i = 0; i < status->slot_count; i++)
		if (slot_is_chosen(cli, status->slots[i]->slot))
			json_array_append_new(slots, json_slot_status(status->slots[i]));
	for (size_t i = 0; i < status->unusable_count; i++)
		json_array_append_new(unusable, json_unusable_reader(status->unusable[i]));
	for (size_t i = 0; i < status->error_count; i++)
		json_array_append_new(errors, json_recent_error(status->errors[i]));
	json_print(json_pack("{so sI sI so so so}", "daemon_version",
	                     json_text(status->daemon_version), "uptime_ms",
	                     (json_int_t)status->uptime_ms, "connections",
	                     (json_int_t)status->connections, "slots", slots, "unusable", unusable,
	                     "errors", errors));
}

static void table_add_holder(struct table *table, const char *role,
                             const struct slotd_holder *holder)
{
	AUTO_STRING elapsed = holder ? duration_format(holder->elapsed_ms) : NULL;

	if (!holder)
		return;
	table_cell(table, "  %s", role);
	table_cell(table, "%s (pid %" PRIu32 ", uid %" PRIu32 ") for %s", holder->program,
	           holder->pid, holder->uid, elapsed);
}

static void table_add_slot(struct table *table, const struct slotd_slot_status *status)
{
	AUTO_STRING label = slot_label(status->slot);
	AUTO_STRING card = card_summary(status->slot);

	if (*status->slot->problem)
		string_join(&card, ": ", status->slot->problem);
	table_row(table, "", "");
	table_row(table, label, status->slot->reader->name);
	table_row(table, "  card", card);
	table_add_holder(table, "exclusive", status->exclusive);
	table_add_holder(table, "held by", status->holder);
	for (size_t i = 0; i < status->waiter_count; i++)
		table_add_holder(table, "waiting", status->waiters[i]);
	if (status->queue_length > status->waiter_count) {
		table_cell(table, "  waiting");
		table_cell(table, "%zu more", status->queue_length - status->waiter_count);
	}
}

static void errors_print(const struct slotd_status *status)
{
	struct table table = { .columns = 4 };

	table_row(&table, "TIME", "SLOT", "PROGRAM", "RECENT ERROR");
	for (size_t i = 0; i < status->error_count; i++) {
		const struct slotd_recent_error *error = status->errors[i];
		AUTO_STRING time = time_format(error->time_us);

		table_row(&table, time, error->slot, error->program, error->message);
	}
	table_print(&table);
}

static void status_print(const struct cli *cli, const struct slotd_status *status)
{
	AUTO_STRING version = string_printable(status->daemon_version);
	AUTO_STRING uptime = duration_format(status->uptime_ms);
	struct table table = { .columns = 2 };

	printf("slotd %s, up %s; slots: %zu, connections: %" PRIu32 "\n", version, uptime,
	       status->slot_count, status->connections);
	for (size_t i = 0; i < status->slot_count; i++)
		if (slot_is_chosen(cli, status->slots[i]->slot))
			table_add_slot(&table, status->slots[i]);
	table_print(&table);
	if (status->unusable_count > 0) {
		putchar('\n');
		unusable_readers_print(status->unusable, status->unusable_count);
	}
	if (status->error_count > 0) {
		putchar('\n');
		errors_print(status);
	}
}

static int status_run(struct cli *cli)
{
	bool found = !cli->slot_name;
	const struct slotd_status *status;

	if (!cli_call(cli, slotd_read_status_async(cli->slotd)))
		return EXIT_FAILURE;
	status = slotd_request_get_status(cli->request);
	for (size_t i = 0; i < status->slot_count; i++)
		found |= slot_is_chosen(cli, status->slots[i]->slot);
	if (!found)
		return slot_report_unknown(cli);
	if (cli->json)
		status_print_json(cli, status);
	else
		status_print(cli, status);
	return EXIT_SUCCESS;
}

const struct command command_status = {
	.name = "status",
	.summary = "Show who holds and waits for each slot, and recent errors",
	.run = status_run,
};

static int metrics_run(struct cli *cli)
{
	const char *text;

	if (!cli_call(cli, slotd_read_metrics_async(cli->slotd)))
		return EXIT_FAILURE;
	text = slotd_request_get_metrics(cli->request)->text;
	if (cli->json)
		json_print(json_pack("{so}", "text", json_string(text) ?: json_text(text)));
	else
		fputs(text, stdout);
	return EXIT_SUCCESS;
}

const struct command command_metrics = {
	.name = "metrics",
	.summary = "Print counters and timings in Prometheus's text format",
	.run = metrics_run,
};
