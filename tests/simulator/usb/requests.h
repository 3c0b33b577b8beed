/* Descriptors and the standard requests on the control pipe (USB 2.0, chapter 9). */
#pragma once

#include "usb/device.h"

/* The device descriptor followed by the configuration, as sysfs shows them. */
GByteArray *usb_descriptors_build(const struct usb_device *device);
/* Returns the transfer's status. Class and vendor requests go to the firmware. */
int usb_request_answer(struct usb_device *device, struct usb_transfer *transfer);
