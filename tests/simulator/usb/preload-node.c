/* One open device node in a program on the virtual bus: usbfs ioctls become frames. */
#include "usb/preload-node.h"

#include <errno.h>
#include <linux/usb/ch9.h>
#include <linux/usbdevice_fs.h>
#include <pthread.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/ioctl.h>
#include <sys/param.h>
#include <sys/queue.h>
#include <sys/socket.h>
#include <sys/syscall.h>
#include <sys/un.h>
#include <unistd.h>

#include "usb/usbfs-wire.h"

#define SETUP_SIZE sizeof(struct usb_ctrlrequest)

struct request {
	TAILQ_ENTRY(request) link;
	struct usbdevfs_urb *urb;
};
TAILQ_HEAD(requests, request);

/* Hot paths use syscall(), which costs none of the time that other preloaded libraries add. */
struct node {
	pthread_mutex_t lock;
	int socket, pipe[2];
	bool gone;
	struct requests submitted, finished;
	size_t input_start, input_end;
	uint8_t input[8192];
};

static void request_finish(struct node *node, struct request *request, int status, int length)
{
	request->urb->status = status;
	request->urb->actual_length = length;
	TAILQ_REMOVE(&node->submitted, request, link);
	TAILQ_INSERT_TAIL(&node->finished, request, link);
}

static void node_lose(struct node *node)
{
	if (node->gone)
		return;
	node->gone = true;
	close(node->pipe[0]);
	while (!TAILQ_EMPTY(&node->submitted))
		request_finish(node, TAILQ_FIRST(&node->submitted), -ESHUTDOWN, 0);
}

/* Returns whether there is input. */
static bool node_fill(struct node *node, int flags)
{
	long count;

	if (node->gone || node->input_start < node->input_end)
		return !node->gone;
	do
		count = syscall(SYS_recvfrom, node->socket, node->input, sizeof(node->input), flags,
		                NULL, NULL);
	while (count < 0 && errno == EINTR);
	if (count == 0 || (count < 0 && errno != EAGAIN))
		node_lose(node);
	node->input_start = 0;
	node->input_end = MAX(count, 0);
	return count > 0;
}

static bool node_read(struct node *node, void *buffer, size_t length)
{
	for (size_t done = 0, count; done < length; done += count) {
		if (!node_fill(node, 0))
			return false;
		count = MIN(length - done, node->input_end - node->input_start);
		memcpy((uint8_t *)buffer + done, node->input + node->input_start, count);
		/* A real kernel leaves no copy in the program, which tests search for secrets. */
		explicit_bzero(node->input + node->input_start, count);
		node->input_start += count;
	}
	return true;
}

static bool node_write(struct node *node, struct usbfs_frame *frame, void *payload)
{
	struct iovec parts[] = { { frame, sizeof(*frame) }, { payload, frame->payload } };
	struct msghdr message = { .msg_iov = parts, .msg_iovlen = 2 };

	while (parts[0].iov_len + parts[1].iov_len > 0) {
		long count = syscall(SYS_sendmsg, node->socket, &message, MSG_NOSIGNAL);

		if (count < 0 && errno != EINTR)
			return false;
		for (size_t i = 0; i < 2 && count > 0; i++) {
			size_t step = MIN((size_t)count, parts[i].iov_len);

			parts[i].iov_base = (uint8_t *)parts[i].iov_base + step;
			parts[i].iov_len -= step;
			count -= (long)step;
		}
	}
	return true;
}

static size_t urb_header_size(const struct usbdevfs_urb *urb)
{
	return urb->type == USBDEVFS_URB_TYPE_CONTROL ? SETUP_SIZE : 0;
}

/* Reads one frame, and finishes the transfer that it answers, if any. */
static bool node_receive(struct node *node, struct usbfs_frame *frame)
{
	struct request *request;

	if (!node_read(node, frame, sizeof(*frame)))
		return false;
	if (frame->operation != USBFS_TRANSFER)
		return true;
	for (request = TAILQ_FIRST(&node->submitted); request;
	     request = TAILQ_NEXT(request, link)) {
		struct usbdevfs_urb *urb = request->urb;

		if ((uintptr_t)urb != frame->id)
			continue;
		if (!node_read(node, (uint8_t *)urb->buffer + urb_header_size(urb), frame->payload))
			return false;
		request_finish(node, request, frame->value, (int)frame->length);
		return true;
	}
	node_lose(node);
	return false;
}

static int node_call(struct node *node, enum usbfs_operation operation, unsigned value, void *urb)
{
	struct usbfs_frame frame = { (uintptr_t)urb, operation, (int32_t)value };

	if (!node_write(node, &frame, NULL))
		return -ENODEV;
	while (node_receive(node, &frame))
		if (frame.operation == operation)
			return frame.value;
	return -ENODEV;
}

static int node_submit(struct node *node, struct usbdevfs_urb *urb)
{
	struct usbfs_frame frame = { (uintptr_t)urb, USBFS_TRANSFER, urb->endpoint };
	size_t header = urb_header_size(urb);
	struct request *request;

	if (urb->type == USBDEVFS_URB_TYPE_ISO || urb->buffer_length < (int)header)
		return -EINVAL;
	if (header) {
		memcpy(frame.setup, urb->buffer, header);
		frame.value = frame.setup[0] & USB_DIR_IN;
	}
	frame.length = urb->buffer_length - header;
	frame.payload = frame.value & USB_DIR_IN ? 0 : frame.length;

	request = calloc(1, sizeof(*request));
	if (!request)
		return -ENOMEM;
	if (!node_write(node, &frame, (uint8_t *)urb->buffer + header)) {
		free(request);
		return -ENODEV;
	}
	request->urb = urb;
	TAILQ_INSERT_TAIL(&node->submitted, request, link);
	return 0;
}

/* Drops POLLOUT unless input came in the meantime. Returns whether it did. */
static bool node_fall_asleep(struct node *node)
{
	uint8_t bytes[64] = { 0 };

	if (node->gone)
		return false;
	syscall(SYS_write, node->pipe[1], bytes, 1);
	if (!node_fill(node, MSG_DONTWAIT))
		return false;
	while (syscall(SYS_read, node->pipe[0], bytes, sizeof(bytes)) == sizeof(bytes))
		;
	return true;
}

static int node_reap(struct node *node, void **ret_urb)
{
	struct usbfs_frame frame;
	struct request *request;

	while (TAILQ_EMPTY(&node->finished) &&
	       (node_fill(node, MSG_DONTWAIT) || node_fall_asleep(node)))
		node_receive(node, &frame);
	request = TAILQ_FIRST(&node->finished);
	if (!request)
		return node->gone ? -ENODEV : -EAGAIN;
	*ret_urb = request->urb;
	TAILQ_REMOVE(&node->finished, request, link);
	free(request);
	return 0;
}

static int node_dispatch(struct node *node, unsigned request, void *argument)
{
	const unsigned *number = argument;

	if (request == USBDEVFS_REAPURBNDELAY)
		return node_reap(node, argument);
	if (node->gone)
		return -ENODEV;

	switch (request) {
	case USBDEVFS_SUBMITURB:
		return node_submit(node, argument);
	case USBDEVFS_DISCARDURB:
		return node_call(node, USBFS_DISCARD, 0, argument);
	case USBDEVFS_CLAIMINTERFACE:
	case USBDEVFS_DISCONNECT_CLAIM: /* its argument starts with the interface */
		return node_call(node, USBFS_CLAIM, *number, NULL);
	case USBDEVFS_RELEASEINTERFACE:
		return node_call(node, USBFS_RELEASE, *number, NULL);
	case USBDEVFS_CLEAR_HALT:
		return node_call(node, USBFS_CLEAR_HALT, *number, NULL);
	case USBDEVFS_RESET:
		return node_call(node, USBFS_RESET, 0, NULL);
	case USBDEVFS_GET_CAPABILITIES:
		*(uint32_t *)argument = USBDEVFS_CAP_ZERO_PACKET | USBDEVFS_CAP_NO_PACKET_SIZE_LIM |
		                        USBDEVFS_CAP_BULK_SCATTER_GATHER |
		                        USBDEVFS_CAP_REAP_AFTER_DISCONNECT;
		return 0;
	case USBDEVFS_GET_SPEED:
		return USB_SPEED_FULL;
	case USBDEVFS_SETCONFIGURATION:
	case USBDEVFS_SETINTERFACE:
		return 0;
	case USBDEVFS_GETDRIVER:
	case USBDEVFS_IOCTL:
		return -ENODATA; /* no kernel driver is bound */
	default:
		return -ENOTTY;
	}
}

int node_ioctl(struct node *node, unsigned long request, void *argument)
{
	int result;

	pthread_mutex_lock(&node->lock);
	result = node_dispatch(node, request, argument);
	pthread_mutex_unlock(&node->lock);
	return result;
}

static int node_connect(struct node *node, int address)
{
	struct sockaddr_un bus = { .sun_family = AF_UNIX };
	struct usbfs_frame frame = { .operation = USBFS_OPEN, .value = address };
	_Alignas(struct cmsghdr) uint8_t control[CMSG_SPACE(sizeof(node->pipe))] = { 0 };
	struct msghdr message = {
		.msg_iov = &(struct iovec){ &frame, sizeof(frame) },
		.msg_iovlen = 1,
		.msg_control = control,
		.msg_controllen = sizeof(control),
	};
	struct cmsghdr *rights;
	long count;

	snprintf(bus.sun_path, sizeof(bus.sun_path), "%s/" USBFS_SOCKET_NAME,
	         getenv("UMOCKDEV_DIR"));
	node->socket = socket(AF_UNIX, SOCK_STREAM | SOCK_CLOEXEC, 0);
	if (node->socket < 0)
		return -errno;
	if (connect(node->socket, (struct sockaddr *)&bus, sizeof(bus)) < 0 ||
	    !node_write(node, &frame, NULL))
		return -ENODEV;
	do
		count = syscall(SYS_recvmsg, node->socket, &message, MSG_CMSG_CLOEXEC);
	while (count < 0 && errno == EINTR);
	if (count != sizeof(frame))
		return -ENODEV;
	if (frame.value < 0)
		return frame.value;

	rights = CMSG_FIRSTHDR(&message);
	if (!rights)
		return -EMFILE;
	memcpy(node->pipe, CMSG_DATA(rights), rights->cmsg_len - CMSG_LEN(0));
	return node->pipe[1] < 0 ? -EMFILE : node->pipe[1];
}

int node_open(int address, struct node **ret_node)
{
	struct node *node = calloc(1, sizeof(*node));
	int fd;

	if (!node)
		return -ENOMEM;
	pthread_mutex_init(&node->lock, NULL);
	TAILQ_INIT(&node->submitted);
	TAILQ_INIT(&node->finished);
	node->pipe[0] = node->pipe[1] = -1;

	fd = node_connect(node, address);
	if (fd < 0)
		node_free(node);
	else
		*ret_node = node;
	return fd;
}

void node_free(struct node *node)
{
	TAILQ_CONCAT(&node->finished, &node->submitted, link);
	for (struct request *request = TAILQ_FIRST(&node->finished), *next; request;
	     request = next) {
		next = TAILQ_NEXT(request, link);
		free(request);
	}
	if (!node->gone)
		close(node->pipe[0]);
	close(node->socket);
	pthread_mutex_destroy(&node->lock);
	free(node);
}
