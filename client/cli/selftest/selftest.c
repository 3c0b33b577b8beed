/* slotctl selftest: the order of its steps, its turn on the slot, and its summary. */
#include "selftest/selftest.h"

#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "commands.h"
#include "output.h"
#include "print/describe.h"

/* These keep a run within half a minute, even if the slot is busy and the reader hangs. */
#define TURN_TIMEOUT_MS 10000
#define COMMAND_TIMEOUT_MS 4000

/* Makes the handle name the chosen slot, so that other cards and readers cannot redirect it. */
static void open_slot(struct selftest *test)
{
	struct cli *cli = test->cli;

	slotd_slot_free(cli->slot);
	cli->slot = must(slotd_slot_new(cli->slotd, test->slot->name));
	slotd_slot_set_wait_timeout(cli->slot,
	                            cli->timeout_ms >= 0 ? cli->timeout_ms : TURN_TIMEOUT_MS);
	test->command_timeout_ms = cli->timeout_ms > 0 ? cli->timeout_ms : COMMAND_TIMEOUT_MS;
	slotd_slot_set_run_timeout(cli->slot, test->command_timeout_ms);
}

/* The turn comes before the trace, so that the report has none of the last holder's traffic. */
static void take_turn(struct selftest *test)
{
	struct cli *cli = test->cli;
	AUTO_STRING summary = NULL;

	if (selftest_has_stopped(test) ||
	    !step_call(test, "turn", slotd_begin_async(cli->slot, SLOTD_BEGIN_ALLOW_EMPTY)))
		return;
	test->state_before = slotd_request_get_slot_info(cli->request)->state;
	summary = card_summary(slotd_request_get_slot_info(cli->request));
	test->has_card = test->state_before != SLOTD_CARD_ABSENT;
	report_note(&test->report, "card", "%s", summary);
	watch_start(test);
	watch_events(test, "turn", false);
}

static void run_steps(struct selftest *test)
{
	bool inserts_first;

	open_slot(test);
	check_descriptor(test);
	take_turn(test);
	inserts_first = !test->has_card;
	if (inserts_first)
		check_insertion(test);
	test->expected_events = 0;
	check_card(test);
	check_vendor_commands(test);
	if (test->state_before == SLOTD_CARD_UNPOWERED)
		slotd_reset(test->cli->slot, SLOTD_POWER_OFF, SLOTD_PROTOCOL_UNSPECIFIED, NULL);
	check_button(test);
	check_leds(test);
	check_buzzer(test);
	check_removal(test);
	if (!inserts_first)
		check_insertion(test);
	check_retries(test);
	if (slotd_slot_in_transaction(test->cli->slot))
		slotd_end(test->cli->slot, SLOTD_LEAVE);
}

static json_t *tell_inferences(struct selftest *test)
{
	static const char *const findings[] = { "untried", "confirmed", "contradicted" };
	AUTO_STRING model = report_fact(&test->report, "model");
	json_t *list = json_array();

	for (size_t i = 0; i < INFERENCE_COUNT; i++) {
		const struct inference_text *text = &inference_texts[i];
		const char *finding = findings[test->findings[i]];
		bool untried = test->findings[i] == FINDING_UNTRIED;

		if (strcmp(text->model, model) != 0)
			continue;
		report_note(&test->report, "inference", "%s: %s", finding, text->claim);
		if (!test->cli->json)
			printf("%s%-12s %s%s%s\n",
			       json_array_size(list)
			               ? ""
			               : "\nWhat slotd only infers about this model:\n",
			       finding, text->claim, untried ? "; that needs " : "",
			       untried ? text->needs : "");
		json_array_append_new(
			list, json_pack("{ss ss}", "claim", text->claim, "result", finding));
	}
	return list;
}

static void tell_result(struct selftest *test, bool passed)
{
	json_t *result = json_pack("{sb sO so}", "passed", passed, "steps", test->steps,
	                           "inferences", tell_inferences(test));
	AUTO_STRING tally =
		string_format("%u passed, %u failed, %u skipped", test->verdicts[VERDICT_PASS],
	                      test->verdicts[VERDICT_FAIL], test->verdicts[VERDICT_SKIPPED]);

	report_note(&test->report, "result", "%s", tally);
	if (test->cli->json)
		json_print(json_incref(result));
	else
		printf("\n%s\n", tally);
	json_decref(result);
}

/* Returns false if the report was wanted and could not be written. */
static bool save_report(struct selftest *test, bool passed)
{
	const char *path = cli_option(test->cli, "output");
	int r = path ? report_save(&test->report, path) : 0;

	if (r < 0)
		cli_fail(test->cli, SLOTD_ERROR_FAILED, "cannot write %s: %s", path, strerror(-r));
	else if (path && !test->cli->json)
		printf("The report is in %s. It holds no card data and no serial numbers.\n", path);
	else if (!passed && !cli_interrupted() && !test->cli->json)
		printf("If the remedy does not help, run it with --output FILE, and send that "
		       "file.\n");
	return r == 0;
}

static int selftest_run(struct cli *cli)
{
	const char *path = cli_option(cli, "output");
	struct selftest test = { .cli = cli };
	bool passed;

	if (path && (!*path || path_is_standard_output(path)))
		return cli_usage_error(cli, "--output needs a file's name");
	test.steps = json_array();
	test.guided = !cli_option(cli, "unattended") && !cli->json && isatty(STDIN_FILENO) &&
	              isatty(STDERR_FILENO);
	report_init(&test.report);
	if (check_reader(&test))
		run_steps(&test);
	slotd_set_trace_callback(cli->slotd, NULL, NULL);
	slotd_set_event_callback(cli->slotd, NULL, NULL);

	passed = !selftest_has_stopped(&test);
	tell_result(&test, passed);
	passed &= save_report(&test, passed);
	report_done(&test.report);
	json_decref(test.steps);
	slotd_request_free(test.listing_request);
	return passed ? EXIT_SUCCESS : EXIT_FAILURE;
}

const struct command command_selftest = {
	.name = "selftest",
	.summary = "Check a reader and the card in it, and write a report",
	.details = "It waits for its turn, resets the card, and sends it only SELECT commands, so it\n"
	           "is safe with a bank card. On a terminal it also asks you to move the card and\n"
	           "to try the button, LEDs and buzzer. It fails if a step fails.\n"
	           "\n"
	           "Example: slotctl selftest --output report.txt\n",
	.options = {
		{ "output", "FILE", "Write a report, without card data or serial numbers" },
		{ "unattended", NULL, "Skip the steps that need a person" },
	},
	.run = selftest_run,
};
