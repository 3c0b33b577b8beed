/* One line from the control socket: a verb, perhaps a place, and arguments. */
#pragma once

#include "control/rig.h"

struct request {
	unsigned port; /* 0 if no place was given */
	int slot;      /* or ANY_SLOT */
	char **arguments;
	json_t *reply;
	char *error;

	/* What a verb can ask of the connection. */
	bool again;     /* run the request anew whenever something happens */
	int timeout_ms; /* how long to keep doing so */
	bool owns, quits;
};

struct verb {
	const char *name, *arguments, *summary;
	unsigned min, max; /* arguments, not counting the place */
	/* Returns false after setting request->error. */
	bool (*run)(struct request *request);
};

/* NULL past the last. */
const struct verb *verb_at(size_t index);
const struct verb *verb_find(const char *name);
bool request_run(struct request *request, char **words);

/* Each returns NULL after setting request->error. */
struct reader *request_reader(struct request *request);
struct slot *request_slot(struct request *request);

bool verb_wait(struct request *request);
bool verb_memory(struct request *request);
