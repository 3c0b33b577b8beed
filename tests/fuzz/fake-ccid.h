/* A CCID reader's side of the wire. */
#pragma once

#include "box.h"

#define FAKE_COMMAND_MAX 512

/* The start of the daemon's last bulk message. */
extern uint8_t fake_ccid_command[FAKE_COMMAND_MAX];

/* Runs the daemon and takes what it sends. Returns whether that included a bulk message. */
bool fake_ccid_listen(void);

/* Answers the last bulk message. `fields` holds bStatus, bError and the byte after them. */
void fake_ccid_reply(const uint8_t fields[3], const uint8_t *data, size_t size);
