/* What each ACR30U command does. Its status goes to command->detail. */
#pragma once

#include "reader/command.h"

enum acr30_status {
	ACR30_DONE = 0x9000,
	ACR30_T1_CARD = 0x9001,
	ACR30_MEMORY_CARD = 0x9010,
	ACR30_NO_CARD = 0x6002,
	ACR30_WRONG_TYPE = 0x6003,
	ACR30_NOT_POWERED = 0x6004,
	ACR30_UNKNOWN_INS = 0x6005,
	ACR30_CARD_FAILURE = 0x6020,
	ACR30_SHORT_CIRCUIT = 0x6022,
	ACR30_NOT_FOR_THIS_CARD = 0x6701,
	ACR30_BAD_LENGTH = 0x6703,
};

/* The fault steps that the command counts as. Sets the INS meant for the card, if there is one. */
unsigned acr30_command_steps(const struct command *command, int *ins);
bool acr30_command_needs_card(const struct command *command);
enum slot_result acr30_command_execute(struct command *command);
