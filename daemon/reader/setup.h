/* The commands that start a reader, apply its settings, and power its cards off at the end. */
#pragma once

#include "reader/acs/control.h"
#include "reader/runner.h"
#include "reader/simple-command.h"

enum setup_stage {
	SETUP_GREETING,
	SETUP_WAKING,
	SETUP_RATES,
	SETUP_NOTIFICATION,
	SETUP_VOLTAGE,
	SETUP_BUTTON_PROBE,
	SETUP_BUTTON_MODE,
	SETUP_OVER,
	SETUP_POWERING_OFF, /* in place of all the others */
};

struct setup {
	struct runner runner;
	enum setup_stage stage;
	struct simple_command simple;
	struct control control;
	bool again;
};

void setup_init(struct setup *setup, struct reader *reader);
/* Leads to READER_SET_UP. */
void setup_start(struct setup *setup);
/* Applies the reader's settings again. */
void setup_reconfigure(struct setup *setup);
/* Powers each slot's card off. Leads to READER_SET_UP. */
void setup_power_off(struct setup *setup);
void setup_stop(struct setup *setup);
