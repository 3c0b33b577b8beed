/* The devices that are plugged in, by address. */
#pragma once

#include "usb/device.h"

#define BUS_ADDRESS_MAX 127

/* Gives the device the next free address, as Linux does. Returns false if the bus is full. */
bool bus_add(struct usb_device *device);
void bus_remove(struct usb_device *device);
struct usb_device *bus_find(int address);
/* The newest device on a port, which is an older one's successor while both are there. */
struct usb_device *bus_find_by_name(const char *name);
const GList *bus_devices(void);
