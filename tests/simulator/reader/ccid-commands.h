/* What each CCID command does (CCID 1.1 clause 6.1). */
#pragma once

#include "reader/command.h"

enum ccid_offset {
	CCID_TYPE = 0,
	CCID_LENGTH = 1,
	CCID_SLOT = 5,
	CCID_SEQUENCE = 6,
	CCID_SPECIFIC = 7,
};

enum ccid_type {
	CCID_NOTIFY_SLOT_CHANGE = 0x50,
	CCID_HARDWARE_ERROR = 0x51,
	CCID_SET_PARAMETERS = 0x61,
	CCID_POWER_ON = 0x62,
	CCID_POWER_OFF = 0x63,
	CCID_GET_STATUS = 0x65,
	CCID_ESCAPE = 0x6B,
	CCID_ABORT = 0x72,
	CCID_DATA_BLOCK = 0x80,
	CCID_SLOT_STATUS = 0x81,
	CCID_PARAMETERS = 0x82,
	CCID_ESCAPE_REPLY = 0x83,
	CCID_RATE_AND_CLOCK = 0x84,
};

struct ccid_command {
	uint8_t type, reply_type;
	bool takes_data, needs_card;
	enum step step;
	enum slot_result (*execute)(struct command *command);
};

/* An unknown type yields a command that fails as unsupported. */
const struct ccid_command *ccid_command_find(uint8_t type);
/* Whether a transfer carries an APDU or part of one. Sets the INS if it can be seen. */
bool ccid_transfer_is_apdu(const struct command *command, int *ins);
