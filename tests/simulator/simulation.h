/* A run of the simulator, from making the bus to the exit status. */
#pragma once

#include <glib.h>
#include <stdbool.h>

#define NO_USBIP (-1)

struct simulation_options {
	/* Each entry is a GPtrArray: a reader's description, its cards' and NULL. */
	GPtrArray *readers;
	const char *control, *record;
	int usbip_port;
	bool real_time;
	char **command; /* empty to run until stopped */
};

int simulation_run(const struct simulation_options *options);
