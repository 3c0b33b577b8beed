/* slotctl: the command line of slotd. */
#include <jansson.h>
#include <stdio.h>
#include <stdlib.h>

#include "cli.h"

/* With this, jansson never leaves a value out for lack of memory. */
static void *allocate(size_t size)
{
	return must(malloc(size));
}

int main(int argc, char **argv)
{
	struct cli cli = { NULL };
	int status;

	json_set_alloc_funcs(allocate, free);
	if (cli_parse(&cli, argc, argv, &status)) {
		cli_open(&cli);
		status = cli.command->run(&cli);
		cli_close(&cli);
	}
	if (fflush(stdout) != 0 || ferror(stdout)) {
		static const struct slotd_error lost = {
			.code = SLOTD_ERROR_FAILED,
			.outcome = SLOTD_OUTCOME_KNOWN,
			.message = "the result could not be written to standard output",
		};

		status = cli_report(&cli, NULL, &lost);
	}
	free(cli.options);
	return status;
}
