/* A claimed interface and its asynchronous transfers. */
#pragma once

#include "usb/device.h"

struct usb_link;
struct usb_pipe;

enum usb_pipe_kind {
	USB_BULK_OUT,
	USB_BULK_IN,
	USB_INTERRUPT_IN,
	USB_CONTROL,
	USB_PIPE_KINDS,
};

/* What to do to the device while closing. */
enum usb_repair {
	USB_REPAIR_NONE,
	USB_REPAIR_CLEAR_HALTS,
	USB_REPAIR_RESET,
};

struct usb_setup {
	uint8_t request_type;
	uint8_t request;
	uint16_t value;
	uint16_t index;
};

/* All these callbacks run from the loop. */
struct usb_link_listener {
	/* 0, or -ENOENT, -EACCES, -EBUSY, -ENODEV, -EIO...; after an error the link is gone. */
	void (*opened)(void *owner, int error);
	/* A read has failed, through noise or because of a suspend, and is being repeated. */
	void (*retried)(void *owner, bool suspended);
	/* Another interface of the device needs this repair, which waits until the link closes. */
	void (*in_the_way)(void *owner, enum usb_repair repair);
	void (*closed)(void *owner);
};

/*
 * Called from the loop when a transfer ends. `error` is 0, -ECANCELED, -EPIPE for a stall,
 * -ENODEV once the device is known to be gone, or -EIO. A read ends with -EIO only after it has
 * been repeated for half a second. The data is wiped afterwards.
 */
typedef void usb_pipe_callback(void *owner, int error, uint8_t *data, size_t size);

/*
 * opened() follows once any earlier link to the interface has closed. Returns NULL if memory is
 * short.
 */
struct usb_link *usb_link_open(const struct usb_device *device,
                               const struct usb_interface *interface,
                               const struct usb_link_listener *listener, void *owner);

/*
 * Cancels the transfers, whose callbacks no longer run, repairs the device and releases it. That
 * takes a while, and leads to closed().
 */
void usb_link_close(struct usb_link *link, enum usb_repair repair);
/* Closes the link if it is not closing already, and tells its owner nothing more. */
void usb_link_disown(struct usb_link *link);
bool usb_links_are_closed(void);

/* A pipe carries one transfer at a time and belongs to its link. NULL if memory is short. */
struct usb_pipe *usb_pipe_new(struct usb_link *link, enum usb_pipe_kind kind, size_t capacity,
                              usb_pipe_callback *callback, void *owner);
/* Makes the pipe write packet by packet, with a pause after each. */
void usb_pipe_pace(struct usb_pipe *pipe, unsigned pause_ms);

/* The caller puts outgoing data into this buffer. */
uint8_t *usb_pipe_buffer(struct usb_pipe *pipe);
bool usb_pipe_is_busy(const struct usb_pipe *pipe);

/* These start a transfer. They return 0, or one of the errors of usb_pipe_callback. */
int usb_pipe_write(struct usb_pipe *pipe, size_t size);
int usb_pipe_read(struct usb_pipe *pipe);
int usb_pipe_control(struct usb_pipe *pipe, struct usb_setup setup, size_t size);

/* Asks for the transfer to end. Its callback still runs. */
void usb_pipe_cancel(struct usb_pipe *pipe);
