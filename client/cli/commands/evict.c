/* slotctl evict */
#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>

#include "commands.h"
#include "output.h"

static void holder_print(const char *slot, const char *what, const struct slotd_holder *holder)
{
	AUTO_STRING program = string_printable(holder->program);
	AUTO_STRING elapsed = duration_format(holder->elapsed_ms);

	printf("%s: ended the %s of %s (pid %" PRIu32 ", uid %" PRIu32 ") after %s\n", slot, what,
	       program, holder->pid, holder->uid, elapsed);
}

static int evict_run(struct cli *cli)
{
	const struct slotd_eviction *eviction;
	AUTO_STRING slot = NULL;

	if (!cli_call(cli, slotd_evict_async(cli->slot)))
		return EXIT_FAILURE;
	eviction = slotd_request_get_eviction(cli->request);
	slot = string_printable(eviction->slot);
	if (cli->json) {
		json_print(json_pack("{ss so so}", "slot", slot, "holder",
		                     json_holder(eviction->holder), "exclusive",
		                     json_holder(eviction->exclusive)));
		return EXIT_SUCCESS;
	}
	if (eviction->holder)
		holder_print(slot, "turn", eviction->holder);
	if (eviction->exclusive)
		holder_print(slot, "exclusive attachment", eviction->exclusive);
	if (!eviction->holder && !eviction->exclusive)
		printf("%s: nobody holds it\n", slot);
	return EXIT_SUCCESS;
}

const struct command command_evict = {
	.name = "evict",
	.summary = "End the turn or the exclusive attachment that holds a slot",
	.details = "A command that is with the card finishes first, and then the card is reset.\n"
		   "This ends a payment that is under way, so look at 'slotctl status' first.\n"
		   "It needs the right 'control'.\n",
	.run = evict_run,
};
