/* slotctl: the command line of slotd. */
#include <fcntl.h>
#include <jansson.h>
#include <stdio.h>
#include <stdlib.h>
#include <unistd.h>

#include "cli.h"

/* jansson allocates through this, so that it never leaves a value out for lack of memory. */
static void *allocate(size_t size)
{
	return must(malloc(size));
}

/*
 * Opens /dev/null in place of each closed standard stream. Otherwise the socket could get that
 * stream's number, and results would go to the daemon. /dev/null is opened for the wrong direction,
 * so that using the stream still fails.
 */
static void reserve_standard_streams(void)
{
	for (int fd = STDIN_FILENO; fd <= STDERR_FILENO; fd++)
		if (fcntl(fd, F_GETFD) < 0)
			open("/dev/null", (fd == STDIN_FILENO ? O_WRONLY : O_RDONLY) | O_CLOEXEC);
}

int main(int argc, char **argv)
{
	struct cli cli = { NULL };
	int status;

	reserve_standard_streams();
	json_set_alloc_funcs(allocate, free);
	if (cli_parse(&cli, argc, argv, &status)) {
		cli_open(&cli);
		status = cli.command->run(&cli);
		cli_close(&cli);
	}
	if ((fflush(stdout) != 0 || ferror(stdout)) && !cli_output_is_abandoned()) {
		static const struct slotd_error lost = {
			.code = SLOTD_ERROR_FAILED,
			.outcome = SLOTD_OUTCOME_KNOWN,
			.message = "the command ran, but its result could not be written to "
				   "standard output",
			.repeatable = true,
		};

		status = cli_report(&cli, NULL, &lost);
	}
	free(cli.options);
	/*
	 * A command that has succeeded exits with 0 even after a signal, or a debit would be
	 * hidden.
	 */
	if (status != EXIT_SUCCESS)
		cli_end_by_interrupt();
	return status;
}
