/* Counts the items of a stream. */
#include "print/tally.h"

#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>

bool tally_init(struct tally *tally, const struct cli *cli)
{
	*tally = (struct tally){ 0 };
	return cli_option_number(cli, "count", 1, UINT32_MAX, &tally->wanted);
}

void tally_count(struct tally *tally)
{
	if (fflush(stdout) != 0 || ferror(stdout) || ++tally->seen == tally->wanted)
		tally->stop = true;
}

int tally_listen(struct tally *tally, struct cli *cli)
{
	if (cli_listen(cli, &tally->stop, !tally->to_file) || tally->wanted == 0)
		return EXIT_SUCCESS;
	return cli_fail(cli, SLOTD_ERROR_TIMEOUT, "the time ran out after %" PRIu64 " of %" PRIu64,
	                tally->seen, tally->wanted);
}
