/*
 * Transfers on libusb. Deadlines are the callers', so that each has one timer and not two.
 *
 * Noise on the cable, a suspend and an unplug all end a read with an error, and nothing tells
 * them apart but trying again. A read can be repeated without harm, and goes on where it stopped.
 * A write is never repeated, since the device may have taken it.
 */
#include <errno.h>
#include <stdlib.h>
#include <string.h>

#include "usb/native.h"

/* The pauses before the retries are 0, 4 and 8 ms and so on, which adds up to half a second. */
#define RETRIES_MAX 8
#define RETRIES_FORGOTTEN_MS 2000

enum pipe_state {
	PIPE_IDLE,
	PIPE_SUBMITTED,
	PIPE_PAUSED, /* before a retry, or between two packets */
};

struct usb_pipe {
	struct list ended; /* in ended_pipes */
	struct usb_link *link;
	enum usb_pipe_kind kind;
	struct libusb_transfer *transfer;
	usb_pipe_callback *callback;
	void *owner;

	enum pipe_state state;
	bool cancelled;
	bool was_shut_down; /* The last transfer ended with ESHUTDOWN or an unplug. */
	struct timer pause;
	unsigned pace_ms;
	unsigned retries;
	uint64_t last_retry_ms;

	size_t capacity;
	size_t size;   /* of the data to be moved */
	size_t moved;  /* so far */
	size_t offset; /* of the data, behind a setup packet */
	uint8_t buffer[];
};

static struct list ended_pipes = LIST_INITIALIZER(ended_pipes);

struct usb_endpoint usb_link_endpoint(const struct usb_link *link, enum usb_pipe_kind kind)
{
	const struct usb_endpoint endpoints[USB_PIPE_KINDS] = {
		[USB_BULK_OUT] = link->interface.bulk_out,
		[USB_BULK_IN] = link->interface.bulk_in,
		[USB_INTERRUPT_IN] = link->interface.interrupt_in,
	};

	return endpoints[kind];
}

static int submit_rest(struct usb_pipe *pipe)
{
	size_t packet = usb_link_endpoint(pipe->link, pipe->kind).packet_size;
	size_t rest = pipe->size - pipe->moved;
	int r;

	pipe->transfer->buffer = pipe->buffer + pipe->moved;
	pipe->transfer->length = pipe->offset + (pipe->pace_ms && rest > packet ? packet : rest);
	r = libusb_submit_transfer(pipe->transfer);
	if (r == 0)
		pipe->state = PIPE_SUBMITTED;
	return usb_errno(r);
}

static void finish(struct usb_pipe *pipe, int error)
{
	uint8_t direction = pipe->offset ? pipe->buffer[0] : pipe->transfer->endpoint;
	bool reads = direction & LIBUSB_ENDPOINT_IN;
	size_t used = reads ? pipe->moved : pipe->size;

	pipe->state = PIPE_IDLE;
	if (pipe->link->state == LINK_OPEN)
		pipe->callback(pipe->owner, error, usb_pipe_buffer(pipe), pipe->moved);
	else
		timer_soon(&pipe->link->progress);
	/* usbfs takes outgoing bytes at submission and hands incoming ones over when reaped. */
	if (pipe->state == PIPE_IDLE || reads)
		explicit_bzero(usb_pipe_buffer(pipe), used);
}

static void pause_for(struct usb_pipe *pipe, unsigned delay_ms)
{
	pipe->state = PIPE_PAUSED;
	timer_start(&pipe->pause, delay_ms);
}

static bool is_read(const struct usb_pipe *pipe)
{
	return pipe->kind == USB_BULK_IN || pipe->kind == USB_INTERRUPT_IN;
}

static void fail_or_retry(struct usb_pipe *pipe, int error)
{
	if (now_ms() - pipe->last_retry_ms > RETRIES_FORGOTTEN_MS)
		pipe->retries = 0;
	if (error != -EIO || !is_read(pipe) || pipe->cancelled || pipe->retries == RETRIES_MAX) {
		finish(pipe, error);
		return;
	}
	pause_for(pipe, pipe->retries ? 2U << pipe->retries : 0);
	pipe->retries++;
	pipe->last_retry_ms = now_ms();
}

static void on_pause_over(void *owner)
{
	struct usb_pipe *pipe = owner;
	int r = pipe->cancelled ? -ECANCELED : submit_rest(pipe);

	if (r < 0)
		fail_or_retry(pipe, r);
	else if (is_read(pipe))
		pipe->link->listener->retried(pipe->link->owner, pipe->was_shut_down);
}

/* NO_DEVICE also stands for the ESHUTDOWN of a suspend, so only a submission proves an unplug. */
static int transfer_error(const struct libusb_transfer *transfer)
{
	switch (transfer->status) {
	case LIBUSB_TRANSFER_COMPLETED:
		return 0;
	case LIBUSB_TRANSFER_CANCELLED:
		return -ECANCELED;
	case LIBUSB_TRANSFER_STALL:
		return -EPIPE;
	default:
		return -EIO;
	}
}

static void dispatch(struct usb_pipe *pipe)
{
	const struct libusb_transfer *transfer = pipe->transfer;
	int error = transfer_error(transfer);

	pipe->moved += transfer->actual_length;
	pipe->was_shut_down = transfer->status == LIBUSB_TRANSFER_NO_DEVICE;
	/* libusb calls a write that the kernel has cut short complete. */
	if (!error && pipe->kind == USB_BULK_OUT && transfer->actual_length < transfer->length)
		error = -EIO;
	/* After an overflow, what fitted is all that there is to be had. */
	if (error == -EIO && is_read(pipe) && pipe->moved == pipe->size)
		error = 0;

	if (error) {
		fail_or_retry(pipe, error);
	} else if (pipe->pace_ms && pipe->moved < pipe->size) {
		pause_for(pipe, pipe->pace_ms + LOOP_TICK_MS);
	} else {
		pipe->retries = 0;
		finish(pipe, 0);
	}
}

void usb_pipes_dispatch(void)
{
	struct usb_pipe *pipe;

	while ((pipe = list_first(&ended_pipes, struct usb_pipe, ended))) {
		list_remove(&pipe->ended);
		dispatch(pipe);
	}
}

static void on_transfer(struct libusb_transfer *transfer)
{
	struct usb_pipe *pipe = transfer->user_data;

	list_append(&ended_pipes, &pipe->ended);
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
	libusb_fill_bulk_transfer(transfer, link->handle, usb_link_endpoint(link, kind).address,
	                          pipe->buffer, 0, on_transfer, pipe, 0);
	transfer->type = types[kind];
	pipe->link = link;
	pipe->kind = kind;
	pipe->transfer = transfer;
	pipe->callback = callback;
	pipe->owner = owner;
	pipe->capacity = capacity;
	pipe->offset = offset;
	timer_init(&pipe->pause, on_pause_over, pipe);
	link->pipes[kind] = pipe;
	return pipe;
}

void usb_pipe_free(struct usb_pipe *pipe)
{
	if (pipe)
		libusb_free_transfer(pipe->transfer);
	free(pipe);
}

void usb_pipe_pace(struct usb_pipe *pipe, unsigned pause_ms)
{
	pipe->pace_ms = pause_ms;
}

uint8_t *usb_pipe_buffer(struct usb_pipe *pipe)
{
	return pipe->buffer + pipe->offset;
}

bool usb_pipe_is_busy(const struct usb_pipe *pipe)
{
	return pipe->state != PIPE_IDLE;
}

int usb_pipe_write(struct usb_pipe *pipe, size_t size)
{
	int r;

	pipe->size = size;
	pipe->moved = 0;
	pipe->cancelled = false;
	r = submit_rest(pipe);
	if (r < 0)
		explicit_bzero(usb_pipe_buffer(pipe), size);
	return r;
}

int usb_pipe_read(struct usb_pipe *pipe)
{
	return usb_pipe_is_busy(pipe) ? 0 : usb_pipe_write(pipe, pipe->capacity);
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
	pipe->cancelled = true;
	if (pipe->state == PIPE_SUBMITTED)
		libusb_cancel_transfer(pipe->transfer);
	else if (pipe->state == PIPE_PAUSED)
		pause_for(pipe, 0);
}
