/* Stops a command that prints a stream: after --count items, at --timeout, or on Ctrl-C. */
#pragma once

#include "cli.h"

struct tally {
	uint64_t wanted; /* 0 for no limit. */
	uint64_t seen;
	bool stop;
	bool to_file; /* The items do not go to standard output. */
};

/* Returns false after a usage error. */
bool tally_init(struct tally *tally, const struct cli *cli);

/* Call it after printing an item. It also stops the stream once the output has failed. */
void tally_count(struct tally *tally);

/* Runs callbacks until the end. Returns the exit status: too few items in time are a failure. */
int tally_listen(struct tally *tally, struct cli *cli);
