/* Carrying a command's data to the card and back, as a TPDU or as a whole APDU. */
#pragma once

#include "reader/command.h"

/* All three need a powered card, and fill command->reply. */
enum slot_result exchange_tpdu(struct command *command, const GByteArray *tpdu, unsigned bwi);
enum slot_result exchange_apdu(struct command *command, const GByteArray *apdu);
/* Runs one of the memory-card functions on the slot's card, and accounts for it. */
typedef enum memory_outcome memory_operation(struct command *command, struct memory_reply *reply);
enum slot_result exchange_memory(struct command *command, const GByteArray *recorded,
                                 memory_operation *operation);
