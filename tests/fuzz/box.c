/* Starts and stops the daemon's layers as main() does, and plays the clients. */
#include "box.h"

#include <errno.h>
#include <string.h>
#include <sys/socket.h>
#include <unistd.h>

#include "fake-loop.h"
#include "frame.h"
#include "server/dispatch.h"
#include "server/server.h"
#include "turn/turns.h"

/* Longer than a card's contacts stay dead, and shorter than any interval of polling. */
#define SHORT_PAUSE_MS 25
#define TIMERS_AT_THE_END_MAX 1000

struct client {
	bool connected;
	bool countable; /* The client has sent only whole frames, and is still connected. */
	int fd;
	unsigned unanswered;
	struct buffer received;
};

static struct client clients[BOX_CLIENTS];
static struct usb_device *device;
static uint32_t last_id;

static void check_message(struct client *client, const uint8_t *body, size_t size)
{
	Slotd__Message *message = slotd__message__unpack(NULL, size, body);
	const Slotd__Reply *reply;

	require(message && message->kind_case);
	reply = message->kind_case == SLOTD__MESSAGE__KIND_REPLY ? message->reply : NULL;
	if (reply && reply->error) {
		require(reply->error->code != SLOTD__ERROR_CODE__ERROR_UNSPECIFIED);
		require_printable(reply->error->message, FAILURE_MESSAGE_SIZE);
	}
	if (reply && reply->id == 0)
		client->countable = false;
	else if (reply && client->countable)
		require(client->unanswered-- > 0);
	slotd__message__free_unpacked(message, NULL);
}

static void receive(struct client *client)
{
	static uint8_t bytes[65536];
	struct buffer *received = &client->received;
	ssize_t got;

	while ((got = recv(client->fd, bytes, sizeof(bytes), 0)) > 0)
		require(buffer_append(received, bytes, got) == 0);
	while (received->size >= FRAME_HEADER_SIZE) {
		size_t size = frame_body_size(received->data);

		require(size <= FRAME_BODY_MAX);
		if (received->size < FRAME_HEADER_SIZE + size)
			break;
		check_message(client, received->data + FRAME_HEADER_SIZE, size);
		buffer_consume(received, FRAME_HEADER_SIZE + size);
	}
	/* A full socket has no room for the reply that says why the daemon hangs up. */
	client->countable &= got < 0 && errno == EAGAIN;
}

void box_run(void)
{
	do
		loop_run_once();
	while (fake_loop_skip(SHORT_PAUSE_MS));
}

void box_wait(void)
{
	fake_loop_skip(UINT64_MAX);
}

static void send_frame(struct client *client, const uint8_t *body, size_t size)
{
	uint8_t header[FRAME_HEADER_SIZE] = { 0, 0, size >> 8, size };
	struct iovec parts[] = { { header, sizeof(header) }, { (void *)body, size } };
	struct msghdr message = { .msg_iov = parts, .msg_iovlen = ARRAY_SIZE(parts) };

	client->unanswered++;
	client->countable &= sendmsg(client->fd, &message, MSG_NOSIGNAL) > 0;
}

static struct client *connected(unsigned index)
{
	static const uint8_t hello[] = { 0x08, 0x7F, 0x82, 0x01, 0x02, 0x08, PROTOCOL_VERSION };
	struct client *client = &clients[index % BOX_CLIENTS];
	int pair[2];

	if (client->connected)
		return client;
	require(socketpair(AF_UNIX, SOCK_STREAM | SOCK_NONBLOCK, 0, pair) == 0);
	connection_accept(pair[0], &dispatch_handler);
	*client = (struct client){ .connected = true, .countable = true, .fd = pair[1] };
	send_frame(client, hello, sizeof(hello));
	return client;
}

void box_send_body(unsigned index, const uint8_t *body, size_t size)
{
	send_frame(connected(index), body, size);
}

void box_send_raw(unsigned index, const uint8_t *bytes, size_t size)
{
	struct client *client = connected(index);

	client->countable = false;
	send(client->fd, bytes, size, MSG_NOSIGNAL);
}

void box_hang_up(unsigned index)
{
	struct client *client = &clients[index % BOX_CLIENTS];

	if (!client->connected)
		return;
	receive(client);
	close(client->fd);
	buffer_done(&client->received);
	client->connected = false;
}

/* The chunk's first byte selects the call, and the rest is its APDU or escape. */
void box_ask(const struct chunk *chunk)
{
	struct input input = { chunk->data, chunk->size };
	uint8_t choice = input_take_byte(&input);
	ProtobufCBinaryData bytes = { input.size, (uint8_t *)input.data };
	Slotd__Command command = SLOTD__COMMAND__INIT, *commands[] = { &command };
	Slotd__Request request = SLOTD__REQUEST__INIT;
	Slotd__Transmit transmit = SLOTD__TRANSMIT__INIT;
	Slotd__Reset reset = SLOTD__RESET__INIT;
	Slotd__Escape escape = SLOTD__ESCAPE__INIT;
	Slotd__Memory memory = SLOTD__MEMORY__INIT;
	Slotd__MemoryRead read = SLOTD__MEMORY_READ__INIT;
	static const char *const chips[] = { "sle4442", "sle4428", "at24c16", "at88sc153" };
	const struct {
		Slotd__Request__CallCase call;
		void *message;
	} calls[] = {
		{ SLOTD__REQUEST__CALL_TRANSMIT, &transmit },
		{ SLOTD__REQUEST__CALL_RESET, &reset },
		{ SLOTD__REQUEST__CALL_ESCAPE, &escape },
		{ SLOTD__REQUEST__CALL_MEMORY, &memory },
		{ SLOTD__REQUEST__CALL_GET_READER_INFO,
		  &(Slotd__GetReaderInfo)SLOTD__GET_READER_INFO__INIT },
		{ SLOTD__REQUEST__CALL_PARAMETERS, &(Slotd__Parameters)SLOTD__PARAMETERS__INIT },
		{ SLOTD__REQUEST__CALL_START_TRACE, &(Slotd__StartTrace)SLOTD__START_TRACE__INIT },
		{ SLOTD__REQUEST__CALL_SUBSCRIBE, &(Slotd__Subscribe)SLOTD__SUBSCRIBE__INIT },
	};
	unsigned call = choice % ARRAY_SIZE(calls), variant = choice / ARRAY_SIZE(calls);
	uint8_t body[1024];

	command.apdu = escape.data = bytes;
	transmit.commands = commands;
	transmit.n_commands = 1;
	transmit.follow = variant & 1;
	reset.disposition = variant % 4;
	read.size = 16;
	memory.chip = (char *)chips[variant % ARRAY_SIZE(chips)];
	memory.action_case = SLOTD__MEMORY__ACTION_READ;
	memory.read = &read;
	request.id = ++last_id;
	request.slot = (char *)"1-1/0";
	request.call_case = calls[call].call;
	request.hello = calls[call].message; /* The calls share a union. */
	box_send_body(0, body, slotd__request__pack(&request, body));
}

void box_fail_transfer(const struct chunk *chunk)
{
	static const int errors[] = { -EPIPE, -EIO, -EOVERFLOW, -ENODEV };
	uint8_t choice = chunk->size ? chunk->data[0] : 0;

	fake_usb_complete(choice % USB_PIPE_KINDS, errors[choice / 4 % ARRAY_SIZE(errors)], NULL,
	                  0);
}

static void start_once(void)
{
	if (loop_base())
		return;
	log_set_level(LOG_CRIT);
	loop_init();
	turns_start(server_publish);
}

void box_open(uint16_t product_id, const uint8_t *descriptor, size_t size, bool notifies)
{
	struct usb_interface *interface;

	start_once();
	device = calloc(1, sizeof(*device) + sizeof(*interface));
	require(device);
	strcpy(device->port, "1-1");
	device->vendor_id = ACS;
	device->product_id = product_id;
	device->interface_count = 1;
	interface = device->interfaces;
	if (notifies)
		interface->interrupt_in = (struct usb_endpoint){ 0x81, 8 };
	if (descriptor) {
		interface->class = 0x0B;
		interface->bulk_out = (struct usb_endpoint){ 0x02, 64 };
		interface->bulk_in = (struct usb_endpoint){ 0x82, 64 };
		interface->extra_size = size < USB_EXTRA_MAX ? size : USB_EXTRA_MAX;
		memcpy(interface->extra, descriptor, interface->extra_size);
	}
	last_id = 1000;
	fake_usb_plug(device);
	box_run();
}

void box_close(void)
{
	box_run();
	server_stop();
	/* Requests must end although the reader says no more. */
	for (unsigned timers = 0; !server_is_idle(); timers++) {
		require(timers < TIMERS_AT_THE_END_MAX);
		loop_run_once();
		require(server_is_idle() || fake_loop_skip(UINT64_MAX));
	}
	fake_usb_unplug();
	free(device);

	for (struct client *client = clients; client < clients + BOX_CLIENTS; client++) {
		for (unsigned before = 0; client->connected && before != client->unanswered;) {
			before = client->unanswered;
			receive(client);
			box_run();
			receive(client);
		}
		require(!client->connected || !client->countable || client->unanswered == 0);
		box_hang_up(client - clients);
	}
	box_run();
	require(server_is_empty() && usb_links_are_closed() && !fake_loop_skip(UINT64_MAX));
}
