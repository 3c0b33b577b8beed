/* slotctl counter value and debit */
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "commands.h"
#include "memory/call.h"

struct debit {
	uint64_t amount;
	uint64_t start;
	uint32_t weights[SLOTD_COUNTER_STAGES];
};

static bool weights_parse(const struct cli *cli, struct debit *debit)
{
	const char *option = cli_option(cli, "weights");
	AUTO_STRING list = string_format("%s", option ? option : "4096,512,64,8,1");
	char *rest = list;
	size_t count = 0;
	uint64_t weight;

	while (count < SLOTD_COUNTER_STAGES && rest) {
		const char *text = strsep(&rest, ",");

		if (!number_parse(text + strspn(text, " "), UINT32_MAX, &weight))
			break;
		debit->weights[count++] = weight;
	}
	if (count == SLOTD_COUNTER_STAGES && !rest)
		return true;
	cli_usage_error(cli, "--weights takes five numbers, such as 512,128,32,8,1, not '%s'",
	                option ? option : "");
	return false;
}

static bool count(struct memory_call *call, const struct debit *debit, bool take)
{
	return memory_await(call, slotd_memory_debit_async(
					  call->cli->slot, &call->card, take ? debit->amount : 0,
					  take ? debit->start : 0, debit->weights, call->flags));
}

static int value(struct memory_call *call)
{
	struct debit debit = { 0 };

	if (!weights_parse(call->cli, &debit))
		return EXIT_USAGE;
	if (!count(call, &debit, false))
		return EXIT_FAILURE;
	if (!call->result->value)
		return cli_fail(call->cli, SLOTD_ERROR_BAD_REPLY, "the daemon gave no value");
	if (call->cli->json)
		json_print(json_pack("{sI}", "value", (json_int_t)call->result->value->now));
	else
		printf("%u\n", call->result->value->now);
	return EXIT_SUCCESS;
}

static int value_run(struct cli *cli)
{
	return memory_run(cli, value);
}

#define WEIGHTS_OPTION                                                                             \
	{                                                                                          \
		"weights", "A,B,C,D,E",                                                            \
			"What a step of each stage is worth; 4096,512,64,8,1 by default"           \
	}

const struct command command_counter_value = {
	.name = "counter value",
	.summary = "Show the value on a prepaid card",
	.details = "Example: slotctl counter value --chip sle4406\n",
	.options = { CHIP_OPTIONS, WEIGHTS_OPTION },
	.run = value_run,
};

static json_t *json_value(const struct slotd_memory_value *value)
{
	return json_pack("{so sI sI sI}", "value",
	                 value->at_least == value->now ? json_integer(value->now) : json_null(),
	                 "before", (json_int_t)value->before, "at_least",
	                 (json_int_t)value->at_least, "at_most", (json_int_t)value->now);
}

static bool may_be_unfinished(const struct memory_call *call)
{
	const struct slotd_memory_value *value = call->result ? call->result->value : NULL;

	return slotd_request_get_error(call->cli->request)->outcome == SLOTD_OUTCOME_UNKNOWN ||
	       (value && value->now != value->before);
}

/*
 * The counter is read first. slotctl can then tell the user how to finish the debit, even if the
 * daemon dies in the middle of it.
 */
static bool debit_in_turn(struct memory_call *call, struct debit *debit)
{
	const struct slotd_memory_value *value;
	bool good;

	if (!count(call, debit, false))
		return false;
	if (!debit->start && call->result->value && call->result->value->now >= debit->amount)
		debit->start = call->result->value->now;

	good = count(call, debit, true);
	value = call->result ? call->result->value : NULL;
	if (value && call->cli->json)
		json_print(json_value(value));
	else if (value && good)
		printf("%u taken, %u left\n", value->before - value->now, value->now);
	if (!good && debit->start && may_be_unfinished(call))
		cli_note(call->cli,
		         "to finish without charging twice, repeat the debit on the same card "
		         "with --from %llu",
		         (unsigned long long)debit->start);
	return good;
}

static int debit(struct memory_call *call)
{
	struct cli *cli = call->cli;
	struct debit debit = { 0 };
	bool good;

	if (!number_parse(cli->arguments[0], UINT32_MAX, &debit.amount))
		return cli_usage_error(cli, "the amount is a whole number of units, not '%s'",
		                       cli->arguments[0]);
	if (!weights_parse(cli, &debit) ||
	    !cli_option_number(cli, "from", 1, UINT32_MAX, &debit.start))
		return EXIT_USAGE;
	if (!cli_call(cli, slotd_begin_async(cli->slot, 0)))
		return EXIT_FAILURE;
	good = debit_in_turn(call, &debit);
	/* A failure of the End is ignored, since the debit stands as it was reported. */
	cli_await(cli, slotd_end_async(cli->slot, SLOTD_LEAVE));
	return good ? EXIT_SUCCESS : EXIT_FAILURE;
}

static int debit_run(struct cli *cli)
{
	return memory_run(cli, debit);
}

const struct command command_counter_debit = {
	.name = "counter debit",
	.usage = "AMOUNT",
	.summary = "Take exactly an amount from a prepaid card, or refuse",
	.details = "If the card is pulled half-way, the message says what it may hold. Repeating the\n"
	           "debit with --from then takes only what is still missing.\n"
	           "\n"
	           "Example: slotctl counter debit 30 --chip sle4406\n",
	.options = {
		CHIP_OPTIONS,
		{ "from", "VALUE", "What the card held before this debit was first tried" },
		WEIGHTS_OPTION,
	},
	.min_arguments = 1,
	.max_arguments = 1,
	.run = debit_run,
};
