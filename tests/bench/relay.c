/*
 * bench-relay SOCKET: the floor, or the least that a daemon on libevent and libusb can do. It wraps
 * what a client writes in a CCID message for an ACR38x with a T=0 card, and sends the reply's data
 * back. It has no framing, queue, deadline or recovery, and so serves one APDU at a time.
 */
#include <err.h>
#include <poll.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/socket.h>
#include <sys/un.h>
#include <unistd.h>

#include <event2/event.h>
#include <libusb.h>

#define VENDOR 0x072F
#define PRODUCT 0x90CC
#define BULK_OUT 0x02
#define BULK_IN 0x83
#define HEADER_SIZE 10
#define POWER_ON 0x62
#define TRANSFER_BLOCK 0x6F

static struct event_base *base;
static struct libusb_transfer *out, *in;
static uint8_t command[HEADER_SIZE + UINT8_MAX], reply[512];
static int client = -1; /* whose APDU is with the card */

static void send_command(uint8_t type, uint8_t size)
{
	command[0] = type;
	command[1] = size;
	command[6]++;
	out->length = HEADER_SIZE + size;
	if (libusb_submit_transfer(in) < 0 || libusb_submit_transfer(out) < 0)
		errx(EXIT_FAILURE, "cannot submit a transfer");
}

static void on_transfer(struct libusb_transfer *transfer)
{
	if (transfer->status != LIBUSB_TRANSFER_COMPLETED || transfer->actual_length < HEADER_SIZE)
		errx(EXIT_FAILURE, "a transfer failed");
	if (transfer == out)
		return;
	if (client >= 0) {
		send(client, reply + HEADER_SIZE, in->actual_length - HEADER_SIZE, MSG_NOSIGNAL);
	} else {
		puts("ready");
		fflush(stdout);
	}
}

static void on_usb(evutil_socket_t fd, short what, void *data)
{
	libusb_handle_events_timeout_completed(NULL, &(struct timeval){ 0 }, NULL);
}

static void on_client(evutil_socket_t fd, short what, void *event)
{
	ssize_t size = recv(fd, command + HEADER_SIZE, UINT8_MAX, 0);

	if (size > 0) {
		client = fd;
		send_command(TRANSFER_BLOCK, size);
	} else {
		event_free(event);
		close(fd);
	}
}

static void watch(int fd, short what, event_callback_fn callback)
{
	event_add(event_new(base, fd, what | EV_PERSIST, callback, event_self_cbarg()), NULL);
}

static void on_listener(evutil_socket_t fd, short what, void *data)
{
	watch(accept(fd, NULL, NULL), EV_READ, on_client);
}

static void open_reader(void)
{
	libusb_device_handle *handle =
		libusb_init(NULL) ? NULL : libusb_open_device_with_vid_pid(NULL, VENDOR, PRODUCT);
	const struct libusb_pollfd **fds;

	if (!handle || libusb_claim_interface(handle, 0) < 0)
		errx(EXIT_FAILURE, "cannot claim the reader");
	out = libusb_alloc_transfer(0);
	in = libusb_alloc_transfer(0);
	libusb_fill_bulk_transfer(out, handle, BULK_OUT, command, 0, on_transfer, NULL, 0);
	libusb_fill_bulk_transfer(in, handle, BULK_IN, reply, sizeof(reply), on_transfer, NULL, 0);
	fds = libusb_get_pollfds(NULL);
	for (size_t i = 0; fds[i]; i++)
		watch(fds[i]->fd, fds[i]->events & POLLOUT ? EV_WRITE : EV_READ, on_usb);
	libusb_free_pollfds(fds);
}

int main(int argc, char **argv)
{
	struct sockaddr_un address = { .sun_family = AF_UNIX };
	int listener = socket(AF_UNIX, SOCK_STREAM, 0);

	if (argc != 2)
		errx(EXIT_FAILURE, "usage: bench-relay SOCKET");
	snprintf(address.sun_path, sizeof(address.sun_path), "%s", argv[1]);
	if (bind(listener, (struct sockaddr *)&address, sizeof(address)) < 0 ||
	    listen(listener, SOMAXCONN) < 0)
		err(EXIT_FAILURE, "cannot listen on %s", argv[1]);
	base = event_base_new();
	watch(listener, EV_READ, on_listener);
	open_reader();
	send_command(POWER_ON, 0);
	return event_base_dispatch(base);
}
