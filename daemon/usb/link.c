/*
 * Transfers on libusb. Deadlines are the callers', so that each has one timer and not two.
 *
 * Clearing a halt and resetting exist only as blocking calls, and a wedged reader can hold them
 * for seconds. They run on a thread that touches nothing else and ends with them.
 */
#include "usb/link.h"

#include <errno.h>
#include <pthread.h>
#include <signal.h>
#include <stdlib.h>
#include <string.h>
#include <sys/eventfd.h>
#include <unistd.h>

#include "base/loop.h"
#include "usb/native.h"

#define REPAIR_STACK_SIZE (256 * 1024)

struct usb_pipe {
	struct list ended; /* in ended_pipes */
	struct usb_link *link;
	struct libusb_transfer *transfer;
	usb_pipe_callback *callback;
	void *owner;
	bool busy;
	size_t capacity;
	size_t offset; /* of the data, behind a setup packet */
	uint8_t buffer[];
};

struct usb_link {
	libusb_device_handle *handle;
	struct usb_interface interface;
	struct usb_pipe *pipes[USB_PIPE_KINDS];

	bool closing;
	enum usb_repair repair;
	void (*closed)(void *owner);
	void *owner;
	struct timer drained;
	pthread_t repairer;
	struct event repaired;
};

static struct list ended_pipes = LIST_INITIALIZER(ended_pipes);
static unsigned link_count;

static uint8_t endpoint_of(const struct usb_link *link, enum usb_pipe_kind kind)
{
	const uint8_t addresses[USB_PIPE_KINDS] = {
		[USB_BULK_OUT] = link->interface.bulk_out.address,
		[USB_BULK_IN] = link->interface.bulk_in.address,
		[USB_INTERRUPT_IN] = link->interface.interrupt_in.address,
	};

	return addresses[kind];
}

static void link_free(struct usb_link *link)
{
	void (*closed)(void *owner) = link->closed;
	void *owner = link->owner;

	for (size_t kind = 0; kind < USB_PIPE_KINDS; kind++) {
		if (link->pipes[kind])
			libusb_free_transfer(link->pipes[kind]->transfer);
		free(link->pipes[kind]);
	}
	libusb_release_interface(link->handle, link->interface.number);
	libusb_close(link->handle);
	free(link);
	link_count--;
	if (closed)
		closed(owner);
}

/* Whether it worked shows when the device is opened again. */
static void *repair_device(void *data)
{
	struct usb_link *link = data;

	if (link->repair == USB_REPAIR_RESET)
		libusb_reset_device(link->handle);
	for (size_t kind = 0; kind < USB_PIPE_KINDS; kind++)
		if (link->repair == USB_REPAIR_CLEAR_HALTS && endpoint_of(link, kind))
			libusb_clear_halt(link->handle, endpoint_of(link, kind));
	eventfd_write(link->repaired.ev_fd, 1);
	return NULL;
}

static void on_repaired(evutil_socket_t fd, short what, void *data)
{
	struct usb_link *link = data;

	pthread_join(link->repairer, NULL);
	close(fd);
	link_free(link);
}

static bool start_repair(struct usb_link *link)
{
	int fd = eventfd(0, EFD_CLOEXEC | EFD_NONBLOCK);
	pthread_attr_t attributes;
	sigset_t all, previous;
	int r;

	if (fd < 0)
		return false;
	event_assign(&link->repaired, loop_base(), fd, EV_READ, on_repaired, link);
	pthread_attr_init(&attributes);
	pthread_attr_setstacksize(&attributes, REPAIR_STACK_SIZE);
	sigfillset(&all);
	pthread_sigmask(SIG_SETMASK, &all, &previous);
	r = pthread_create(&link->repairer, &attributes, repair_device, link);
	pthread_sigmask(SIG_SETMASK, &previous, NULL);
	pthread_attr_destroy(&attributes);
	if (r != 0)
		close(fd);
	else
		event_add(&link->repaired, NULL);
	return r == 0;
}

static void on_drained(void *data)
{
	struct usb_link *link = data;

	if (link->repair == USB_REPAIR_NONE || !start_repair(link))
		link_free(link);
}

static void close_if_drained(struct usb_link *link)
{
	for (size_t kind = 0; kind < USB_PIPE_KINDS; kind++)
		if (link->pipes[kind] && link->pipes[kind]->busy)
			return;
	timer_soon(&link->drained);
}

int usb_link_open(const struct usb_device *device, const struct usb_interface *interface,
                  struct usb_link **ret_link)
{
	struct usb_link *link = calloc(1, sizeof(*link));
	int r;

	if (!link)
		return -ENOMEM;
	r = libusb_open(device->native, &link->handle);
	if (r == 0)
		r = libusb_claim_interface(link->handle, interface->number);
	if (r < 0) {
		libusb_close(link->handle);
		free(link);
		return usb_errno(r);
	}
	link->interface = *interface;
	timer_init(&link->drained, on_drained, link);
	link_count++;
	*ret_link = link;
	return 0;
}

void usb_link_close(struct usb_link *link, enum usb_repair repair, void (*closed)(void *owner),
                    void *owner)
{
	link->closing = true;
	link->repair = repair;
	link->closed = closed;
	link->owner = owner;
	for (size_t kind = 0; kind < USB_PIPE_KINDS; kind++)
		if (link->pipes[kind])
			usb_pipe_cancel(link->pipes[kind]);
	close_if_drained(link);
}

void usb_link_disown(struct usb_link *link)
{
	link->closed = NULL;
}

bool usb_links_are_closed(void)
{
	return link_count == 0;
}

static void on_transfer(struct libusb_transfer *transfer)
{
	struct usb_pipe *pipe = transfer->user_data;

	list_append(&ended_pipes, &pipe->ended);
}

static int transfer_error(const struct libusb_transfer *transfer)
{
	switch (transfer->status) {
	case LIBUSB_TRANSFER_COMPLETED:
		return 0;
	case LIBUSB_TRANSFER_CANCELLED:
		return -ECANCELED;
	case LIBUSB_TRANSFER_STALL:
		return -EPIPE;
	case LIBUSB_TRANSFER_NO_DEVICE:
		return -ENODEV;
	case LIBUSB_TRANSFER_OVERFLOW:
		return -EOVERFLOW;
	default:
		return -EIO;
	}
}

static void pipe_dispatch(struct usb_pipe *pipe)
{
	const struct libusb_transfer *transfer = pipe->transfer;
	uint8_t direction = pipe->offset ? pipe->buffer[0] : transfer->endpoint;
	size_t used = direction & LIBUSB_ENDPOINT_IN ? pipe->offset + transfer->actual_length
	                                             : (size_t)transfer->length;

	pipe->busy = false;
	if (!pipe->link->closing)
		pipe->callback(pipe->owner, transfer_error(transfer), usb_pipe_buffer(pipe),
		               transfer->actual_length);
	else
		close_if_drained(pipe->link);
	/* usbfs takes outgoing bytes at submission and hands incoming ones over when reaped. */
	if (!pipe->busy || direction & LIBUSB_ENDPOINT_IN)
		explicit_bzero(usb_pipe_buffer(pipe), used - pipe->offset);
}

void usb_links_dispatch(void)
{
	struct usb_pipe *pipe;

	while ((pipe = list_first(&ended_pipes, struct usb_pipe, ended))) {
		list_remove(&pipe->ended);
		pipe_dispatch(pipe);
	}
}

struct usb_pipe *usb_pipe_new(struct usb_link *link, enum usb_pipe_kind kind, size_t capacity,
                              usb_pipe_callback *callback, void *owner)
{
	static const uint8_t types[USB_PIPE_KINDS] = {
		[USB_BULK_OUT] = LIBUSB_TRANSFER_TYPE_BULK,
		[USB_BULK_IN] = LIBUSB_TRANSFER_TYPE_BULK,
		[USB_INTERRUPT_IN] = LIBUSB_TRANSFER_TYPE_INTERRUPT,
		[USB_CONTROL] = LIBUSB_TRANSFER_TYPE_CONTROL,
	};
	size_t offset = kind == USB_CONTROL ? LIBUSB_CONTROL_SETUP_SIZE : 0;
	struct usb_pipe *pipe = calloc(1, sizeof(*pipe) + offset + capacity);
	struct libusb_transfer *transfer = pipe ? libusb_alloc_transfer(0) : NULL;

	if (!transfer) {
		free(pipe);
		return NULL;
	}
	libusb_fill_bulk_transfer(transfer, link->handle, endpoint_of(link, kind), pipe->buffer, 0,
	                          on_transfer, pipe, 0);
	transfer->type = types[kind];
	pipe->link = link;
	pipe->transfer = transfer;
	pipe->callback = callback;
	pipe->owner = owner;
	pipe->capacity = capacity;
	pipe->offset = offset;
	link->pipes[kind] = pipe;
	return pipe;
}

uint8_t *usb_pipe_buffer(struct usb_pipe *pipe)
{
	return pipe->buffer + pipe->offset;
}

bool usb_pipe_is_busy(const struct usb_pipe *pipe)
{
	return pipe->busy;
}

int usb_pipe_write(struct usb_pipe *pipe, size_t size)
{
	int r;

	pipe->transfer->length = pipe->offset + size;
	r = libusb_submit_transfer(pipe->transfer);
	pipe->busy = r == 0;
	if (r < 0)
		explicit_bzero(usb_pipe_buffer(pipe), size);
	return usb_errno(r);
}

int usb_pipe_read(struct usb_pipe *pipe)
{
	return pipe->busy ? 0 : usb_pipe_write(pipe, pipe->capacity);
}

int usb_pipe_control(struct usb_pipe *pipe, struct usb_setup setup, size_t size)
{
	const uint8_t packet[] = {
		setup.request_type, setup.request,    setup.value, setup.value >> 8,
		setup.index,        setup.index >> 8, size,        size >> 8
	};

	memcpy(pipe->buffer, packet, sizeof(packet));
	return usb_pipe_write(pipe, size);
}

void usb_pipe_cancel(struct usb_pipe *pipe)
{
	if (pipe->busy)
		libusb_cancel_transfer(pipe->transfer);
}
