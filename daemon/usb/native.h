/* What the files of this folder share. libusb's types go no further. */
#pragma once

#include <libusb.h>

#include "usb/device.h"

#define PORT_DEPTH_MAX 7

/* Returns NULL for a hub, or a device that cannot be described. Holds a reference. */
struct usb_device *usb_device_new(libusb_device *native);
void usb_device_free(struct usb_device *device);

/* Delivers the transfers that ended during libusb's event handling. */
void usb_links_dispatch(void);

int usb_errno(int libusb_error);
