/* The first exchanges with a reader that has been opened, and its configured settings. */
#pragma once

#include "reader/acs/control.h"
#include "reader/runner.h"
#include "reader/simple-command.h"

enum setup_stage {
	SETUP_GREETING,
	SETUP_RATES,
	SETUP_NOTIFICATION,
	SETUP_VOLTAGE,
	SETUP_BUTTON_PROBE,
	SETUP_BUTTON_MODE,
	SETUP_OVER,
};

struct setup {
	struct runner runner;
	enum setup_stage stage;
	struct simple_command simple;
	struct control control;
	bool again;
};

void setup_init(struct setup *setup, struct reader *reader);
/* Leads to READER_SET_UP or READER_STUCK. */
void setup_start(struct setup *setup);
/* Applies the reader's settings again. */
void setup_reconfigure(struct setup *setup);
void setup_stop(struct setup *setup);
