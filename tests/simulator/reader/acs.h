/* What ACS readers add to CCID: escapes, and pseudo-APDUs of class FF. */
#pragma once

#include "reader/command.h"

enum card_type {
	CARD_TYPE_AUTO = 0x00,
	CARD_TYPE_T0 = 0x0C,
	CARD_TYPE_T1 = 0x0D,
};

enum slot_result acr40t_escape(struct command *command);
enum slot_result acr33u_escape(struct command *command);

/* Whether the reader answers this transfer itself, or drives a memory card with it. */
bool acs_intercepts(const struct command *command);
enum slot_result acs_pseudo_apdu(struct command *command);
/* The 16 bytes of GET_READER_INFORMATION, and of the ACR30U's status. */
void acs_add_information(const struct slot *slot, GByteArray *out);
bool acs_knows_type(const struct slot *slot, uint8_t type);
