/* Faults that lie in wait on a port, and the steps that set them off. */
#pragma once

#include "base/spec.h"

#define ANY_SLOT (-1)
#define NO_INS (-1)

/* One event can be several steps: an I-block is STEP_ANY, STEP_TRANSFER and STEP_APDU. */
enum step {
	STEP_ANY,
	STEP_POWER_ON,
	STEP_POWER_OFF,
	STEP_STATUS,
	STEP_PARAMETERS,
	STEP_ESCAPE,
	STEP_ABORT,
	STEP_TRANSFER,
	STEP_APDU,
	/* Not commands. */
	STEP_OPEN,
	STEP_CLAIM,
	STEP_NOTICE,
};

enum fault_kind {
	FAULT_NONE,
	/* The course of a command. */
	FAULT_HOLD,
	FAULT_DELAY,
	FAULT_NO_REPLY,
	FAULT_LATE_REPLY,
	FAULT_ENDLESS_TIME_EXTENSIONS,
	FAULT_WEDGE_UNTIL_ABORT,
	FAULT_WEDGE_UNTIL_RESET,
	FAULT_HANG,
	FAULT_HALT_IN,
	FAULT_HALT_OUT,
	FAULT_HALT_INTERRUPT,
	FAULT_ERROR,
	FAULT_UNREADABLE,
	FAULT_OVERCURRENT,
	FAULT_SUSPEND,
	FAULT_UNPLUG,
	FAULT_PULL,
	FAULT_SWAP,
	FAULT_MUTE,
	FAULT_PARITY,
	/* The form of its reply. */
	FAULT_TIME_EXTENSIONS,
	FAULT_STALE_SEQUENCE,
	FAULT_WRONG_SEQUENCE,
	FAULT_WRONG_SLOT,
	FAULT_WRONG_TYPE,
	FAULT_WRONG_LENGTH,
	FAULT_FOREIGN_REFUSAL,
	FAULT_PADDED,
	FAULT_BAD_CHECKSUM,
	FAULT_EMPTY_PACKET,
	FAULT_TRUNCATED,
	FAULT_NO_STATUS_WORD,
	FAULT_REPLACE_DATA,
	FAULT_BAD_ATR,
	/* The card's blocks. */
	FAULT_GARBLED,
	FAULT_WRONG_SEQUENCE_BIT,
	FAULT_ENDLESS_WTX,
	/* Outside commands. */
	FAULT_LOST_NOTICE,
	FAULT_OPEN_FAILS,
	FAULT_CLAIMED,
	FAULT_KIND_COUNT,
};

struct fault {
	enum fault_kind kind;
	bool before; /* The fault strikes before the command is carried out. */
	int value;
	char text[600]; /* a card's description, or hex data */
};

/* Faults belong to the port, so they can be set before a reader arrives and outlast a replug. */
bool fault_add(unsigned port, int slot, struct spec *spec, char **error);
/* Port 0 stands for all. */
void faults_clear(unsigned port);
/* `steps` has a bit for each step. Returns the oldest fault that is due, or FAULT_NONE. */
void fault_draw(unsigned port, int slot, unsigned steps, int ins, struct fault *ret_fault);
unsigned faults_pending(unsigned port);
const char *fault_name(enum fault_kind kind);
