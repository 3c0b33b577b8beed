/* Reads the configuration for a check, the start or a reload, and logs what is wrong with it. */
#pragma once

#include "config/config.h"

struct config_source {
	const char *path;
	bool optional;
	bool (*is_model)(const char *name);
	const char *model_names; /* listed in the message about an unknown model */
};

/* These two block. An unknown user or group fails a check, but is only a warning at the start. */
bool config_check(const struct config_source *source);
/* Returns NULL if the file is bad. */
struct config *config_read(const struct config_source *source);

/*
 * Reads in a thread, since a name service may take any time. `done` is called from the loop, with
 * NULL if the file is bad, and takes the configuration over. If a reload is under way, it starts
 * over when it ends, and `done` is called once. `source` must last as long as the process.
 */
void config_reload(const struct config_source *source, void (*done)(struct config *config));

/* Call it when the daemon begins to stop. `done` is not called, and no reload may follow. */
void config_abandon_reload(void);
