/* A full-speed USB device: descriptors, endpoints and packets, whatever carries its transfers. */
#pragma once

#include "base/bytes.h"

#define USB_INTERFACES_MAX 4
#define USB_ENDPOINTS_MAX (3 * USB_INTERFACES_MAX)
#define USB_BULK_PACKET 64
#define USB_INTERRUPT_PACKET 8
#define USB_SETUP_SIZE 8
#define USB_TRANSFER_MAX (1 << 20)

/* A request's bmRequestType and bRequest as one number. */
#define USB_REQUEST(type, request) ((type) << 8 | (request))

enum usb_string {
	USB_STRING_MANUFACTURER = 1,
	USB_STRING_PRODUCT,
	USB_STRING_SERIAL,
	USB_STRING_INTERFACE,
	USB_STRING_END,
};

struct usb_setup {
	uint16_t request, value, index, length;
};

struct usb_transfer {
	struct usb_host *host;
	uint64_t id;
	uint8_t endpoint; /* with the direction bit, on the control pipe too */
	uint8_t setup[USB_SETUP_SIZE];
	size_t length;
	GByteArray *data;
	int status;
};

/* One user of a device: an open device node or a USB/IP connection. */
struct usb_host {
	void (*complete)(struct usb_host *host, const struct usb_transfer *transfer);
	/* The device is going; the host must call usb_device_close(). */
	void (*disconnect)(struct usb_host *host);
};

struct usb_endpoint {
	uint8_t address, interface;
	bool is_interrupt, halted;
	int failure, failures_left; /* how the next transfers end */
	GQueue transfers, messages;
	size_t sent; /* of the first message */
};

struct usb_interface {
	uint8_t class, protocol;
	GByteArray *class_descriptor;
	struct usb_host *owner;
};

/* The firmware. Functions that return int give 0 or a negative errno; -EPIPE is a stall. */
struct usb_function {
	int (*open)(void *context);
	int (*claim)(void *context);
	void (*release)(void *context, unsigned interface);
	void (*reset)(void *context);
	/* `data` holds the host's bytes, or receives the answer. */
	int (*control)(void *context, const struct usb_setup *setup, GByteArray *data);
	/* -EAGAIN leaves the transfer waiting, to be offered again at the next flush. */
	int (*receive)(void *context, struct usb_endpoint *endpoint, const GByteArray *data);
	/* The host is reading an interrupt endpoint that has nothing queued. */
	void (*poll)(void *context, struct usb_endpoint *endpoint);
};

struct usb_device {
	char name[8];
	unsigned port, address;
	uint16_t vendor, product, release;
	char *strings[USB_STRING_END];
	struct usb_interface interfaces[USB_INTERFACES_MAX];
	struct usb_endpoint endpoints[USB_ENDPOINTS_MAX];
	unsigned interface_count, endpoint_count;

	const struct usb_function *function;
	void *context;
	GList *hosts;
	char *kernel_driver; /* holds the first interface */
	bool needs_flush;
	bool hung;                   /* It answers on no pipe until it is reset. */
	unsigned stall_ms;           /* how long a blocking call takes meanwhile */
	struct usb_endpoint control; /* holds its control transfers meanwhile */
	bool severed;                /* the cable is out, but the hub has yet to tell the host */
};

/* For the firmware. */
struct usb_endpoint *usb_device_add_endpoint(struct usb_device *device, unsigned interface,
                                             uint8_t address, bool is_interrupt);
/* Ends every host's use of the device. */
void usb_device_disconnect(struct usb_device *device);
void usb_device_done(struct usb_device *device);
void usb_device_send(struct usb_device *device, struct usb_endpoint *endpoint, const uint8_t *data,
                     size_t length);
void usb_device_halt(struct usb_device *device, struct usb_endpoint *endpoint);
void usb_device_sever(struct usb_device *device);
void usb_device_hang(struct usb_device *device, unsigned stall_ms);
/* Ends all waiting transfers with this negative errno. */
void usb_device_end_transfers(struct usb_device *device, int status);
/* Ends the endpoint's next `count` transfers with this errno, even those that are yet to come. */
void usb_device_fail_transfers(struct usb_device *device, struct usb_endpoint *endpoint, int status,
                               int count);
void usb_device_drop_output(struct usb_device *device);
/* Moves queued packets into waiting transfers. */
void usb_device_flush(struct usb_device *device);

/* For transports. */
int usb_device_open(struct usb_device *device, struct usb_host *host);
void usb_device_close(struct usb_device *device, struct usb_host *host);
int usb_device_claim(struct usb_device *device, struct usb_host *host, unsigned interface);
int usb_device_release(struct usb_device *device, struct usb_host *host, unsigned interface);
int usb_device_clear_halt(struct usb_device *device, unsigned address);
void usb_device_reset(struct usb_device *device);
/* Copies the transfer and takes over its data. */
void usb_device_submit(struct usb_device *device, const struct usb_transfer *request);
/* Completes the transfer with -ENOENT, or returns -EINVAL if it is not waiting. */
int usb_device_cancel(struct usb_device *device, struct usb_host *host, uint64_t id);
struct usb_endpoint *usb_device_find_endpoint(struct usb_device *device, unsigned address);
