/* What the files of this folder share. libusb's types go no further. */
#pragma once

#include <libusb.h>
#include <pthread.h>

#include "base/loop.h"
#include "usb/link.h"

#define PORT_DEPTH_MAX 7

enum link_state {
	LINK_WAITING, /* to be opened */
	LINK_PROBING, /* Its thread opens the device node. */
	LINK_OPEN,
	LINK_CLOSING,
	LINK_REPAIRING, /* on its thread */
};

struct usb_link {
	struct list link;
	enum link_state state;
	libusb_device *native;
	libusb_device_handle *handle;
	struct usb_interface interface;
	struct usb_pipe *pipes[USB_PIPE_KINDS];
	const struct usb_link_listener *listener;
	void *owner; /* NULL once disowned */

	struct timer progress;
	enum usb_repair repair;
	int node; /* the probe's descriptor, or a negative errno */
	pthread_t thread;
	struct event thread_ended;
};

/* Returns NULL for a hub, or a device that cannot be described. Holds a reference. */
struct usb_device *usb_device_new(libusb_device *native);
void usb_device_free(struct usb_device *device);

struct usb_endpoint usb_link_endpoint(const struct usb_link *link, enum usb_pipe_kind kind);
void usb_pipe_free(struct usb_pipe *pipe);
/* Delivers the transfers that ended during libusb's event handling. */
void usb_pipes_dispatch(void);

int usb_errno(int libusb_error);
