/* Ways in which real readers depart from their descriptors and from CCID. */
#pragma once

#include "base/spec.h"

#define ACCEPTS_PARAMETERS (-1)

struct quirks {
	bool no_abort;
	bool deaf_while_busy; /* It takes nothing from the bulk pipe during a command. */
	bool no_switch;
	bool late_sequence; /* After a message of several packets, its bSeq is one too low. */
	bool carries_extended;
	bool any_atr;
	bool needs_power_off; /* It sees no card before the first IccPowerOff. */
	bool slow_input;      /* It loses a transfer of several packets. */
	unsigned busy_slots;  /* how many slots really work at once; 0: as declared */
	unsigned misses;      /* how many commands it loses after each bus reset */
	unsigned chain_size;  /* of the pieces of a long reply; 0 if the level decides */
	int parameters_error; /* its bError for SetParameters */
	uint32_t max_rate;    /* above which cards fall silent */
};

struct quirks quirks_parse(struct spec *spec);
