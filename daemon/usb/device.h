/* The USB bus as the readers see it: devices that come and go. */
#pragma once

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#include "base/list.h"

#define USB_PORT_SIZE 32
#define USB_INTERFACES_MAX 16
#define USB_EXTRA_MAX 128

/* An address of 0 means that the interface has no such endpoint. */
struct usb_endpoint {
	uint8_t address;
	uint16_t packet_size;
};

struct usb_interface {
	uint8_t number;
	uint8_t class;
	uint8_t protocol;
	struct usb_endpoint bulk_in;
	struct usb_endpoint bulk_out;
	struct usb_endpoint interrupt_in;
	/* Class descriptors, wherever among the endpoints the device has put them. */
	uint8_t extra[USB_EXTRA_MAX];
	size_t extra_size;
};

struct usb_device {
	struct list link;
	void *native;
	char port[USB_PORT_SIZE]; /* as the kernel names it: "1-1.4" */
	uint8_t bus;
	uint8_t address;
	uint16_t vendor_id;
	uint16_t product_id;
	uint16_t version;
	uint8_t configuration;
	unsigned resets; /* for the layer above, which limits them */
	size_t interface_count;
	struct usb_interface interfaces[];
};

/* A device is valid from arrived() until left() returns. */
struct usb_listener {
	void (*arrived)(struct usb_device *device);
	void (*left)(struct usb_device *device);
};

/* Before it returns, this reports the devices that are present. Returns 0 or a negative errno. */
int usb_bus_start(const struct usb_listener *listener);
/* Reports that all devices have left. Links may still be closing: see usb_links_are_closed(). */
void usb_bus_withdraw(void);
void usb_bus_stop(void);

void usb_bus_visit(void (*visit)(struct usb_device *device));

/*
 * Reads "manufacturer", "product" or "serial", or with `interface` its name, as printable text.
 * The kernel has them already, so this needs neither a transfer nor access to the device.
 */
void usb_device_read_text(const struct usb_device *device, const struct usb_interface *interface,
                          const char *attribute, char *text, size_t capacity);

/* Returns whether a driver of the kernel holds the interface, and gives its name. */
bool usb_device_find_kernel_driver(const struct usb_device *device,
                                   const struct usb_interface *interface, char *name,
                                   size_t capacity);
