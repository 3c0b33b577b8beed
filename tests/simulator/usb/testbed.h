/* The folder that umockdev's preload library shows to programs as /sys and /dev, and its uevents.
 */
#pragma once

#include "usb/device.h"

/* Until this is called, adding and removing devices does nothing. */
void testbed_start(const char *folder);
void testbed_add(const struct usb_device *device);
/* `replaced` keeps the sysfs entry, which belongs to a newer device on the same port. */
void testbed_remove(const struct usb_device *device, bool replaced);
void remove_tree(const char *path);
