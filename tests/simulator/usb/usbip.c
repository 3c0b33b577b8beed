/* Serves the devices on the bus over USB/IP (Linux's Documentation/usb/usbip_protocol.rst). */
#include "usb/usbip.h"

#include <errno.h>
#include <event2/buffer.h>
#include <event2/bufferevent.h>
#include <linux/usb/ch9.h>
#include <netinet/in.h>
#include <netinet/tcp.h>
#include <string.h>

#include "base/loop.h"
#include "base/spec.h"
#include "usb/bus.h"

#define VERSION 0x0111
#define OPERATION_SIZE 8
#define PATH_SIZE 256
#define BUS_ID_SIZE 32
#define HEADER_SIZE 48
#define SETUP_OFFSET 40
#define OUTPUT_MAX (16 << 20)

enum operation {
	OP_REQUEST = 0x8000,
	OP_IMPORT = 0x03,
	OP_DEVICE_LIST = 0x05,
};

enum import_status {
	IMPORT_OK = 0,
	IMPORT_BUSY = 2,
	IMPORT_NO_DEVICE = 4,
};

enum command {
	CMD_SUBMIT = 1,
	CMD_UNLINK,
	RET_SUBMIT,
	RET_UNLINK,
};

/* The 32-bit words of a header. */
enum field {
	FIELD_COMMAND,
	FIELD_SEQUENCE,
	FIELD_DIRECTION = 3,
	FIELD_ENDPOINT,
	FIELD_UNLINKED,
	FIELD_LENGTH,
};

struct peer {
	struct usb_host host; /* first, so that a host is its peer */
	struct bufferevent *stream;
	struct usb_device *device;
	bool closing; /* once its output has gone */
};

static struct evconnlistener *listener;
static GList *peers;

static void peer_free(struct peer *peer)
{
	if (peer->device)
		usb_device_close(peer->device, &peer->host);
	peers = g_list_remove(peers, peer);
	bufferevent_free(peer->stream);
	g_free(peer);
}

static void on_disconnect(struct usb_host *host)
{
	peer_free((struct peer *)host);
}

static void send_result(struct peer *peer, enum command command, uint32_t sequence, int status,
                        uint32_t length)
{
	const uint32_t header[HEADER_SIZE / 4] = { htonl(command),
		                                   htonl(sequence), [5] = htonl(status),
		                                   htonl(length) };

	bufferevent_write(peer->stream, header, sizeof(header));
}

static void on_complete(struct usb_host *host, const struct usb_transfer *transfer)
{
	struct peer *peer = (struct peer *)host;

	/* An unlinked transfer gets no answer of its own. */
	if (transfer->status == -ENOENT)
		return;
	send_result(peer, RET_SUBMIT, transfer->id, transfer->status, transfer->data->len);
	if (transfer->endpoint & USB_DIR_IN && transfer->data->len)
		bufferevent_write(peer->stream, transfer->data->data, transfer->data->len);
}

static void add_padded(GByteArray *out, const char *text, size_t size)
{
	bytes_add_text(out, text);
	bytes_add_zeros(out, size - strlen(text));
}

static void add_device(GByteArray *out, const struct usb_device *device)
{
	add_padded(out, "slotsim", PATH_SIZE);
	add_padded(out, device->name, BUS_ID_SIZE);
	bytes_add_be(out, 1, 4);
	bytes_add_be(out, device->address, 4);
	bytes_add_be(out, USB_SPEED_FULL, 4);
	bytes_add_be(out, device->vendor, 2);
	bytes_add_be(out, device->product, 2);
	bytes_add_be(out, device->release, 2);
	BYTES_ADD(out, 0, 0, 0, 1, 1, device->interface_count);
}

static GByteArray *operation_reply_new(enum operation operation, enum import_status status)
{
	GByteArray *out = g_byte_array_new();

	bytes_add_be(out, VERSION, 2);
	bytes_add_be(out, operation, 2);
	bytes_add_be(out, status, 4);
	return out;
}

static void list_devices(struct peer *peer)
{
	g_autoptr(GByteArray) out = operation_reply_new(OP_DEVICE_LIST, IMPORT_OK);

	bytes_add_be(out, g_list_length((GList *)bus_devices()), 4);
	for (const GList *link = bus_devices(); link; link = link->next) {
		const struct usb_device *device = link->data;

		add_device(out, device);
		for (unsigned i = 0; i < device->interface_count; i++)
			BYTES_ADD(out, device->interfaces[i].class, 0,
			          device->interfaces[i].protocol, 0);
	}
	bufferevent_write(peer->stream, out->data, out->len);
	peer->closing = true;
}

static void import_device(struct peer *peer, const uint8_t *bus_id)
{
	g_autofree char *name = g_strndup((const char *)bus_id, BUS_ID_SIZE);
	struct usb_device *device = bus_find_by_name(name);
	enum import_status status = IMPORT_NO_DEVICE;
	g_autoptr(GByteArray) out = NULL;

	if (device)
		status = device->hosts || usb_device_open(device, &peer->host) < 0 ? IMPORT_BUSY
		                                                                   : IMPORT_OK;
	out = operation_reply_new(OP_IMPORT, status);
	if (status == IMPORT_OK) {
		peer->device = device;
		add_device(out, device);
	}
	bufferevent_write(peer->stream, out->data, out->len);
	peer->closing = status != IMPORT_OK;
}

/* Both return the bytes consumed: 0 if more are needed, -1 for nonsense. */
static ssize_t take_operation(struct peer *peer, const uint8_t *bytes, size_t length)
{
	if (length < OPERATION_SIZE)
		return 0;
	switch (bytes_get_be(bytes + 2, 2)) {
	case OP_REQUEST | OP_DEVICE_LIST:
		list_devices(peer);
		return OPERATION_SIZE;
	case OP_REQUEST | OP_IMPORT:
		if (length < OPERATION_SIZE + BUS_ID_SIZE)
			return 0;
		import_device(peer, bytes + OPERATION_SIZE);
		return OPERATION_SIZE + BUS_ID_SIZE;
	default:
		return -1;
	}
}

static uint32_t field(const uint8_t *header, enum field index)
{
	return bytes_get_be(header + sizeof(uint32_t) * index, sizeof(uint32_t));
}

/*
 * Linux resets a virtual port without a word to the server. What does arrive is the request for
 * the configuration that follows every reset, so that stands for one.
 */
static bool means_reset(const struct usb_transfer *transfer)
{
	return transfer->endpoint == 0 &&
	       bytes_get_be(transfer->setup, 2) ==
	               USB_REQUEST(USB_RECIP_DEVICE, USB_REQ_SET_CONFIGURATION);
}

static ssize_t take_submission(struct peer *peer, const uint8_t *bytes, size_t length)
{
	bool in = field(bytes, FIELD_DIRECTION);
	struct usb_transfer transfer = {
		.host = &peer->host,
		.id = field(bytes, FIELD_SEQUENCE),
		.endpoint = (field(bytes, FIELD_ENDPOINT) & USB_ENDPOINT_NUMBER_MASK) |
		            (in ? USB_DIR_IN : 0),
		.length = field(bytes, FIELD_LENGTH),
	};
	size_t payload = in ? 0 : transfer.length;

	if (transfer.length > USB_TRANSFER_MAX)
		return -1;
	if (length < HEADER_SIZE + payload)
		return 0;
	memcpy(transfer.setup, bytes + SETUP_OFFSET, sizeof(transfer.setup));
	transfer.data = bytes_copy(bytes + HEADER_SIZE, payload);
	if (means_reset(&transfer))
		usb_device_reset(peer->device);
	usb_device_submit(peer->device, &transfer);
	return (ssize_t)(HEADER_SIZE + payload);
}

static ssize_t take_command(struct peer *peer, const uint8_t *bytes, size_t length)
{
	bool cancelled;

	if (length < HEADER_SIZE)
		return 0;
	if (field(bytes, FIELD_COMMAND) == CMD_SUBMIT)
		return take_submission(peer, bytes, length);
	if (field(bytes, FIELD_COMMAND) != CMD_UNLINK)
		return -1;
	cancelled = usb_device_cancel(peer->device, &peer->host, field(bytes, FIELD_UNLINKED)) == 0;
	send_result(peer, RET_UNLINK, field(bytes, FIELD_SEQUENCE), cancelled ? -ECONNRESET : 0, 0);
	return HEADER_SIZE;
}

static void on_readable(struct bufferevent *stream, void *context)
{
	struct evbuffer *input = bufferevent_get_input(stream);
	struct peer *peer = context;
	ssize_t taken = 1;

	while (taken > 0 && !peer->closing) {
		const uint8_t *bytes = evbuffer_pullup(input, -1);
		size_t length = evbuffer_get_length(input);

		taken = peer->device ? take_command(peer, bytes, length)
		                     : take_operation(peer, bytes, length);
		evbuffer_drain(input, MAX(taken, 0));
	}
	if (taken < 0 || evbuffer_get_length(bufferevent_get_output(stream)) > OUTPUT_MAX)
		peer_free(peer);
}

static void on_written(struct bufferevent *stream, void *context)
{
	struct peer *peer = context;

	if (peer->closing)
		peer_free(peer);
}

static void on_closed(struct bufferevent *stream, short events, void *peer)
{
	peer_free(peer);
}

static void on_accepted(struct evconnlistener *source, int fd, struct sockaddr *address, int length,
                        void *context)
{
	struct peer *peer = g_new0(struct peer, 1);

	setsockopt(fd, IPPROTO_TCP, TCP_NODELAY, &(int){ 1 }, sizeof(int));
	peer->host = (struct usb_host){ on_complete, on_disconnect };
	peer->stream = bufferevent_socket_new(loop, fd, BEV_OPT_CLOSE_ON_FREE);
	bufferevent_setcb(peer->stream, on_readable, on_written, on_closed, peer);
	bufferevent_enable(peer->stream, EV_READ);
	peers = g_list_prepend(peers, peer);
}

int usbip_start(int port, char **error)
{
	listener = loop_listen_on_loopback(&port, on_accepted, error);
	return listener ? port : -1;
}

void usbip_stop(void)
{
	g_autoptr(GList) all = g_list_copy(peers);

	for (GList *link = all; link; link = link->next)
		peer_free(link->data);
	g_clear_pointer(&listener, evconnlistener_free);
}
