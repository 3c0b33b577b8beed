/* Copies what libusb and sysfs know about a device into plain structs. */
#include <errno.h>
#include <fcntl.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "text.h"
#include "usb/native.h"

#define PATH_SIZE 160

int usb_errno(int libusb_error)
{
	switch (libusb_error) {
	case LIBUSB_SUCCESS:
		return 0;
	case LIBUSB_ERROR_ACCESS:
		return -EACCES;
	case LIBUSB_ERROR_BUSY:
		return -EBUSY;
	case LIBUSB_ERROR_NO_DEVICE:
		return -ENODEV;
	case LIBUSB_ERROR_NO_MEM:
		return -ENOMEM;
	case LIBUSB_ERROR_PIPE:
		return -EPIPE;
	default:
		return -EIO;
	}
}

static void add_extra(struct usb_interface *interface, const unsigned char *extra, int size)
{
	if (size <= 0 || (size_t)size > sizeof(interface->extra) - interface->extra_size)
		return;
	memcpy(interface->extra + interface->extra_size, extra, size);
	interface->extra_size += size;
}

static void add_endpoint(struct usb_interface *interface,
                         const struct libusb_endpoint_descriptor *from)
{
	unsigned type = from->bmAttributes & LIBUSB_TRANSFER_TYPE_MASK;
	bool in = from->bEndpointAddress & LIBUSB_ENDPOINT_IN;
	struct usb_endpoint *to = NULL;

	if (type == LIBUSB_TRANSFER_TYPE_BULK)
		to = in ? &interface->bulk_in : &interface->bulk_out;
	else if (type == LIBUSB_TRANSFER_TYPE_INTERRUPT && in)
		to = &interface->interrupt_in;
	if (to && !to->address && from->wMaxPacketSize & 0x7FF)
		*to = (struct usb_endpoint){ from->bEndpointAddress, from->wMaxPacketSize & 0x7FF };
	add_extra(interface, from->extra, from->extra_length);
}

static void describe_interface(struct usb_interface *interface,
                               const struct libusb_interface_descriptor *from)
{
	interface->number = from->bInterfaceNumber;
	interface->class = from->bInterfaceClass;
	interface->protocol = from->bInterfaceProtocol;
	add_extra(interface, from->extra, from->extra_length);
	for (unsigned i = 0; i < from->bNumEndpoints; i++)
		add_endpoint(interface, &from->endpoint[i]);
}

static void name_port(struct usb_device *device, const uint8_t *ports, int depth)
{
	int used = snprintf(device->port, sizeof(device->port), "%u", device->bus);

	for (int i = 0; i < depth; i++)
		used += snprintf(device->port + used, sizeof(device->port) - used, "%c%u",
		                 i == 0 ? '-' : '.', ports[i]);
}

struct usb_device *usb_device_new(libusb_device *native)
{
	struct libusb_device_descriptor descriptor;
	struct libusb_config_descriptor *config;
	struct usb_device *device;
	uint8_t ports[PORT_DEPTH_MAX];
	int depth = libusb_get_port_numbers(native, ports, sizeof(ports));
	size_t count;

	if (depth <= 0 || libusb_get_device_descriptor(native, &descriptor) < 0 ||
	    descriptor.bDeviceClass == LIBUSB_CLASS_HUB)
		return NULL;
	/*
	 * A device that has just arrived may not be configured yet. Asking for its configuration
	 * waits for its lock, which a kernel driver may hold, so that is done only if it has
	 * several.
	 */
	if ((descriptor.bNumConfigurations < 2 ||
	     libusb_get_active_config_descriptor(native, &config) < 0) &&
	    libusb_get_config_descriptor(native, 0, &config) < 0)
		return NULL;

	count = config->bNumInterfaces < USB_INTERFACES_MAX ? config->bNumInterfaces
	                                                    : USB_INTERFACES_MAX;
	device = calloc(1, sizeof(*device) + count * sizeof(device->interfaces[0]));
	if (device) {
		device->native = libusb_ref_device(native);
		device->bus = libusb_get_bus_number(native);
		device->address = libusb_get_device_address(native);
		device->vendor_id = descriptor.idVendor;
		device->product_id = descriptor.idProduct;
		device->version = descriptor.bcdDevice;
		device->configuration = config->bConfigurationValue;
		name_port(device, ports, depth);
		for (size_t i = 0; i < count; i++)
			if (config->interface[i].num_altsetting > 0)
				describe_interface(&device->interfaces[device->interface_count++],
				                   config->interface[i].altsetting);
	}
	libusb_free_config_descriptor(config);
	return device;
}

void usb_device_free(struct usb_device *device)
{
	libusb_unref_device(device->native);
	free(device);
}

static void name_attribute(char path[PATH_SIZE], const struct usb_device *device,
                           const struct usb_interface *interface, const char *attribute)
{
	char folder[USB_PORT_SIZE + 16] = "";

	if (interface)
		snprintf(folder, sizeof(folder), "%s:%u.%u/", device->port, device->configuration,
		         interface->number);
	snprintf(path, PATH_SIZE, "/sys/bus/usb/devices/%s/%s%s", device->port, folder, attribute);
}

void usb_device_read_text(const struct usb_device *device, const struct usb_interface *interface,
                          const char *attribute, char *text, size_t capacity)
{
	char path[PATH_SIZE], raw[400];
	ssize_t size = 0;
	int fd;

	name_attribute(path, device, interface, attribute);
	fd = open(path, O_RDONLY | O_CLOEXEC);
	if (fd >= 0) {
		size = read(fd, raw, sizeof(raw));
		close(fd);
	}
	while (size > 0 && (raw[size - 1] == '\n' || raw[size - 1] == ' '))
		size--;
	text_copy_printable(text, capacity, raw, size > 0 ? size : 0);
}

bool usb_device_find_kernel_driver(const struct usb_device *device,
                                   const struct usb_interface *interface, char *name,
                                   size_t capacity)
{
	char path[PATH_SIZE], target[PATH_SIZE] = "";
	const char *last;

	name_attribute(path, device, interface, "driver");
	last = readlink(path, target, sizeof(target) - 1) > 0 ? strrchr(target, '/') : NULL;
	/* An interface that a program has claimed is bound to usbfs. */
	if (!last || strcmp(last, "/usbfs") == 0)
		return false;
	text_copy_printable(name, capacity, last + 1, strlen(last + 1));
	return true;
}
