/* The simulator's side of the device nodes that programs open through the preload library. */
#include "usb/usbfs.h"

#include <errno.h>
#include <fcntl.h>
#include <string.h>
#include <unistd.h>

#include "base/loop.h"
#include "base/record.h"
#include "usb/bus.h"
#include "usb/usbfs-wire.h"

#define PIPE_SIZE 4096

struct handle {
	struct usb_host host; /* first, so that a host is its handle */
	struct usb_device *device;
	int socket, pipe;
	struct event *readable, *writable;
	GByteArray *input, *output;
	struct event *stalled; /* pending while its first frame holds the device's lock */
	bool waited;           /* That frame has had its stall. */
};

static struct evconnlistener *listener;
static GList *handles;

static void handle_wake(struct handle *handle)
{
	uint8_t bytes[PIPE_SIZE];

	if (handle->pipe >= 0 && read(handle->pipe, bytes, sizeof(bytes)) < 0 && errno != EAGAIN)
		g_printerr("slotsim: cannot wake a program: %s\n", g_strerror(errno));
}

static void handle_flush(struct handle *handle)
{
	ssize_t count;

	if (!handle->output->len)
		return;
	count = send(handle->socket, handle->output->data, handle->output->len, MSG_NOSIGNAL);
	if (count < 0)
		count = errno == EAGAIN ? 0 : (ssize_t)handle->output->len;
	g_byte_array_remove_range(handle->output, 0, count);
	handle_wake(handle);
	if (handle->output->len)
		event_add(handle->writable, NULL);
}

static void handle_free(struct handle *handle)
{
	handle_flush(handle);
	if (handle->device)
		usb_device_close(handle->device, &handle->host);
	handles = g_list_remove(handles, handle);
	event_free(handle->readable);
	event_free(handle->writable);
	event_free(handle->stalled);
	close(handle->socket);
	handle_wake(handle);
	if (handle->pipe >= 0)
		close(handle->pipe);
	g_byte_array_unref(handle->input);
	g_byte_array_unref(handle->output);
	g_free(handle);
}

static void on_disconnect(struct usb_host *host)
{
	handle_free((struct handle *)host);
}

static void on_complete(struct usb_host *host, const struct usb_transfer *transfer)
{
	struct handle *handle = (struct handle *)host;
	struct usbfs_frame frame = {
		.id = transfer->id,
		.operation = USBFS_TRANSFER,
		.value = transfer->status,
		.length = transfer->data->len,
		.payload = transfer->endpoint & 0x80 ? transfer->data->len : 0,
	};

	g_byte_array_append(handle->output, (const uint8_t *)&frame, sizeof(frame));
	g_byte_array_append(handle->output, transfer->data->data, frame.payload);
}

static void send_pipe(int socket, const int ends[2])
{
	struct usbfs_frame frame = { .operation = USBFS_OPEN };
	_Alignas(struct cmsghdr) uint8_t control[CMSG_SPACE(2 * sizeof(int))] = { 0 };
	struct msghdr message = {
		.msg_iov = &(struct iovec){ &frame, sizeof(frame) },
		.msg_iovlen = 1,
		.msg_control = control,
		.msg_controllen = sizeof(control),
	};
	struct cmsghdr *rights = (struct cmsghdr *)control;

	rights->cmsg_len = CMSG_LEN(2 * sizeof(int));
	rights->cmsg_level = SOL_SOCKET;
	rights->cmsg_type = SCM_RIGHTS;
	memcpy(CMSG_DATA(rights), ends, 2 * sizeof(int));
	sendmsg(socket, &message, MSG_NOSIGNAL);
}

static int handle_open(struct handle *handle, int address)
{
	struct usb_device *device = bus_find(address);
	int ends[2], status;

	if (!device)
		return -ENOENT;
	status = usb_device_open(device, &handle->host);
	if (status < 0)
		return status;
	handle->device = device;
	if (pipe2(ends, O_CLOEXEC | O_NONBLOCK) < 0)
		return -errno;
	fcntl(ends[0], F_SETPIPE_SZ, PIPE_SIZE);
	send_pipe(handle->socket, ends);
	close(ends[1]);
	handle->pipe = ends[0];
	return 0;
}

static int handle_call(struct handle *handle, const struct usbfs_frame *frame)
{
	switch (frame->operation) {
	case USBFS_CLAIM:
		return usb_device_claim(handle->device, &handle->host, frame->value);
	case USBFS_RELEASE:
		return usb_device_release(handle->device, &handle->host, frame->value);
	case USBFS_CLEAR_HALT:
		return usb_device_clear_halt(handle->device, frame->value);
	case USBFS_DISCARD:
		return usb_device_cancel(handle->device, &handle->host, frame->id);
	case USBFS_RESET:
		usb_device_reset(handle->device);
		return 0;
	default:
		return -EINVAL;
	}
}

static void handle_submit(struct handle *handle, const struct usbfs_frame *frame,
                          const uint8_t *payload)
{
	struct usb_transfer transfer = {
		.host = &handle->host,
		.id = frame->id,
		.endpoint = frame->value,
		.length = frame->length,
		.data = bytes_copy(payload, frame->payload),
	};

	memcpy(transfer.setup, frame->setup, sizeof(transfer.setup));
	usb_device_submit(handle->device, &transfer);
}

static void handle_frame(struct handle *handle, struct usbfs_frame frame, const uint8_t *payload)
{
	if (!handle->device) {
		frame.value = handle_open(handle, frame.value);
		if (frame.value == 0)
			return;
	} else if (frame.operation == USBFS_TRANSFER) {
		handle_submit(handle, &frame, payload);
		return;
	} else {
		frame.value = handle_call(handle, &frame);
	}
	g_byte_array_append(handle->output, (const uint8_t *)&frame, sizeof(frame));
}

static struct handle *lock_holder(const struct usb_device *device)
{
	for (GList *link = handles; link && device; link = link->next) {
		struct handle *handle = link->data;

		if (handle->device == device && evtimer_pending(handle->stalled, NULL))
			return handle;
	}
	return NULL;
}

static bool has_transfers(const struct usb_device *device)
{
	for (unsigned i = 0; i < device->endpoint_count; i++)
		if (device->endpoints[i].transfers.length)
			return true;
	return device->control.transfers.length;
}

/*
 * Linux holds a device's lock throughout a clear-halt or a reset, and every other call for the
 * device waits for that lock. So does reaping a transfer, which the reset is about to end.
 */
static bool must_wait(struct handle *handle, const struct usbfs_frame *frame)
{
	struct usb_device *device = handle->device ? handle->device : bus_find(frame->value);

	if (!device || !device->hung)
		return false;
	if (lock_holder(device)) {
		RECORD("blocked-call", device->name, "{}");
		return true;
	}
	if (handle->waited ||
	    (frame->operation != USBFS_CLEAR_HALT && frame->operation != USBFS_RESET))
		return false;
	RECORD("lock", device->name, "{}");
	if (has_transfers(device))
		RECORD("blocked-call", device->name, "{}");
	handle->waited = true;
	timer_start(handle->stalled, device->stall_ms * INT64_C(1000));
	return true;
}

static void handle_take_frames(struct handle *handle)
{
	struct usbfs_frame frame;

	while (handle->input->len >= sizeof(frame)) {
		memcpy(&frame, handle->input->data, sizeof(frame));
		if (frame.payload > USB_TRANSFER_MAX) {
			handle_free(handle);
			return;
		}
		if (handle->input->len < sizeof(frame) + frame.payload || must_wait(handle, &frame))
			return;
		handle->waited = false;
		handle_frame(handle, frame, handle->input->data + sizeof(frame));
		g_byte_array_remove_range(handle->input, 0, sizeof(frame) + frame.payload);
	}
}

static void on_stall_over(int fd, short events, void *context)
{
	g_autoptr(GList) others = g_list_remove(g_list_copy(handles), context);

	handle_take_frames(context);
	for (GList *link = others; link; link = link->next)
		handle_take_frames(link->data);
}

static void on_readable(int fd, short events, void *context)
{
	struct handle *handle = context;
	uint8_t bytes[16384];
	ssize_t count = recv(fd, bytes, sizeof(bytes), 0);

	if (count <= 0) {
		if (count == 0 || errno != EAGAIN)
			handle_free(handle);
		return;
	}
	g_byte_array_append(handle->input, bytes, count);
	handle_take_frames(handle);
}

static void on_writable(int fd, short events, void *context)
{
	handle_flush(context);
}

static void on_accepted(struct evconnlistener *source, int fd, struct sockaddr *address, int length,
                        void *context)
{
	struct handle *handle = g_new(struct handle, 1);

	*handle = (struct handle){
		.host = { on_complete, on_disconnect },
		.socket = fd,
		.pipe = -1,
		.readable = event_new(loop, fd, EV_READ | EV_PERSIST, on_readable, handle),
		.writable = event_new(loop, fd, EV_WRITE, on_writable, handle),
		.stalled = evtimer_new(loop, on_stall_over, handle),
		.input = g_byte_array_new(),
		.output = g_byte_array_new(),
	};
	event_add(handle->readable, NULL);
	handles = g_list_prepend(handles, handle);
}

void usbfs_flush(void)
{
	for (GList *link = handles; link; link = link->next)
		handle_flush(link->data);
}

bool usbfs_start(const char *folder, char **error)
{
	g_autofree char *path = g_build_filename(folder, USBFS_SOCKET_NAME, NULL);

	listener = loop_listen(path, 0666, on_accepted, error);
	return listener;
}

void usbfs_stop(void)
{
	g_autoptr(GList) all = g_list_copy(handles);

	for (GList *link = all; link; link = link->next)
		handle_free(link->data);
	g_clear_pointer(&listener, evconnlistener_free);
}
