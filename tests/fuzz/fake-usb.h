/* Replaces daemon/usb with a bus of one device, whose part the fuzz target plays. */
#pragma once

#include "usb/link.h"

/* Running totals. */
extern unsigned fake_usb_opens, fake_usb_resets;

/* Both need a bus that has been started. The device is borrowed until it is unplugged. */
void fake_usb_plug(struct usb_device *device);
void fake_usb_unplug(void);

/* What the daemon is sending on the pipe. NULL if no transfer is under way there. */
const uint8_t *fake_usb_peek(enum usb_pipe_kind kind, size_t *ret_size);

/* Ends the transfer on the pipe, if there is one, with as much of the data as fits. */
bool fake_usb_complete(enum usb_pipe_kind kind, int error, const uint8_t *data, size_t size);
