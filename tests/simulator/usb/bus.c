/* The devices that are plugged in, by address. */
#include "usb/bus.h"

#define ROOT_HUB_ADDRESS 1

static GList *devices;
static int last_address = ROOT_HUB_ADDRESS;

bool bus_add(struct usb_device *device)
{
	if (g_list_length(devices) >= BUS_ADDRESS_MAX - ROOT_HUB_ADDRESS)
		return false;
	do
		last_address = last_address % BUS_ADDRESS_MAX + 1;
	while (last_address == ROOT_HUB_ADDRESS || bus_find(last_address));
	device->address = last_address;
	devices = g_list_append(devices, device);
	return true;
}

void bus_remove(struct usb_device *device)
{
	devices = g_list_remove(devices, device);
}

struct usb_device *bus_find(int address)
{
	for (GList *link = devices; link; link = link->next)
		if ((int)((struct usb_device *)link->data)->address == address)
			return link->data;
	return NULL;
}

struct usb_device *bus_find_by_name(const char *name)
{
	for (GList *link = g_list_last(devices); link; link = link->prev)
		if (g_str_equal(((struct usb_device *)link->data)->name, name))
			return link->data;
	return NULL;
}

const GList *bus_devices(void)
{
	return devices;
}
