/* A full-speed USB device: endpoints, packets and claims, whatever carries its transfers. */
#include "usb/device.h"

#include <errno.h>
#include <linux/usb/ch9.h>

#include "base/record.h"
#include "usb/requests.h"

/* Firmware has little memory: a host that never reads loses the oldest messages. */
#define MESSAGES_MAX 1024

struct usb_endpoint *usb_device_add_endpoint(struct usb_device *device, unsigned interface,
                                             uint8_t address, bool is_interrupt)
{
	struct usb_endpoint *endpoint = &device->endpoints[device->endpoint_count++];

	endpoint->address = address;
	endpoint->interface = interface;
	endpoint->is_interrupt = is_interrupt;
	return endpoint;
}

struct usb_endpoint *usb_device_find_endpoint(struct usb_device *device, unsigned address)
{
	for (unsigned i = 0; i < device->endpoint_count; i++)
		if (device->endpoints[i].address == address)
			return &device->endpoints[i];
	return NULL;
}

static void transfer_free(struct usb_transfer *transfer)
{
	g_byte_array_unref(transfer->data);
	g_free(transfer);
}

static void transfer_complete(struct usb_transfer *transfer, int status)
{
	transfer->status = status;
	if (status && !(transfer->endpoint & USB_DIR_IN))
		g_byte_array_set_size(transfer->data, 0);
	transfer->host->complete(transfer->host, transfer);
	transfer_free(transfer);
}

static void endpoint_drop_message(struct usb_endpoint *endpoint)
{
	g_byte_array_unref(g_queue_pop_head(&endpoint->messages));
	endpoint->sent = 0;
}

void usb_device_drop_output(struct usb_device *device)
{
	for (unsigned i = 0; i < device->endpoint_count; i++)
		while (device->endpoints[i].messages.length)
			endpoint_drop_message(&device->endpoints[i]);
}

void usb_device_disconnect(struct usb_device *device)
{
	g_autoptr(GList) hosts = g_list_copy(device->hosts);

	for (GList *link = hosts; link; link = link->next) {
		struct usb_host *host = link->data;

		host->disconnect(host);
	}
}

void usb_device_done(struct usb_device *device)
{
	usb_device_drop_output(device);
	for (unsigned i = 0; i < device->interface_count; i++)
		g_clear_pointer(&device->interfaces[i].class_descriptor, g_byte_array_unref);
	for (unsigned i = 0; i < USB_STRING_END; i++)
		g_free(device->strings[i]);
	g_free(device->kernel_driver);
}

void usb_device_send(struct usb_device *device, struct usb_endpoint *endpoint, const uint8_t *data,
                     size_t length)
{
	if (endpoint->messages.length >= MESSAGES_MAX)
		endpoint_drop_message(endpoint);
	g_queue_push_tail(&endpoint->messages, bytes_copy(data, length));
	device->needs_flush = true;
}

void usb_device_halt(struct usb_device *device, struct usb_endpoint *endpoint)
{
	endpoint->halted = true;
	device->needs_flush = true;
}

void usb_device_sever(struct usb_device *device)
{
	device->severed = true;
	device->needs_flush = true;
}

void usb_device_hang(struct usb_device *device, unsigned stall_ms)
{
	device->hung = true;
	device->stall_ms = stall_ms;
}

static void endpoint_end_transfers(struct usb_endpoint *endpoint, int status)
{
	while (endpoint->transfers.length)
		transfer_complete(g_queue_pop_head(&endpoint->transfers), status);
}

void usb_device_end_transfers(struct usb_device *device, int status)
{
	endpoint_end_transfers(&device->control, status);
	for (unsigned i = 0; i < device->endpoint_count; i++)
		endpoint_end_transfers(&device->endpoints[i], status);
}

void usb_device_fail_transfers(struct usb_device *device, struct usb_endpoint *endpoint, int status,
                               int count)
{
	endpoint->failure = status;
	endpoint->failures_left = count;
	device->needs_flush = true;
}

/*
 * A transfer ends on a short packet or a full buffer. A bulk message that fills its last packet is
 * followed by an empty one, which the next transfer gets if this one is full.
 */
static void endpoint_send_packet(struct usb_endpoint *endpoint)
{
	struct usb_transfer *transfer = g_queue_peek_head(&endpoint->transfers);
	GByteArray *message = g_queue_peek_head(&endpoint->messages);
	size_t full = endpoint->is_interrupt ? USB_INTERRUPT_PACKET : USB_BULK_PACKET;
	size_t size = MIN(full, message->len - endpoint->sent);
	size_t room = transfer->length - transfer->data->len;

	if (size)
		g_byte_array_append(transfer->data, message->data + endpoint->sent,
		                    MIN(size, room));
	endpoint->sent += size;
	if (size < full || (endpoint->is_interrupt && endpoint->sent == message->len))
		endpoint_drop_message(endpoint);
	if (size < full || size >= room)
		transfer_complete(g_queue_pop_head(&endpoint->transfers),
		                  size > room ? -EOVERFLOW : 0);
}

/* These two return false if the endpoint's first transfer must go on waiting. */
static bool serve_out(struct usb_device *device, struct usb_endpoint *endpoint)
{
	struct usb_transfer *transfer = g_queue_pop_head(&endpoint->transfers);
	int status = device->function->receive(device->context, endpoint, transfer->data);

	if (status == -EAGAIN) {
		g_queue_push_head(&endpoint->transfers, transfer);
		return false;
	}
	endpoint->halted = status == -EPIPE;
	transfer_complete(transfer, status);
	return true;
}

static bool serve_in(struct usb_device *device, struct usb_endpoint *endpoint)
{
	if (!endpoint->messages.length && endpoint->is_interrupt)
		device->function->poll(device->context, endpoint);
	if (!endpoint->messages.length)
		return false;
	endpoint_send_packet(endpoint);
	return true;
}

static void endpoint_flush(struct usb_device *device, struct usb_endpoint *endpoint)
{
	while (endpoint->transfers.length) {
		if (device->severed || endpoint->halted) {
			endpoint_end_transfers(endpoint, device->severed ? -EPROTO : -EPIPE);
		} else if (endpoint->failures_left > 0) {
			endpoint->failures_left--;
			transfer_complete(g_queue_pop_head(&endpoint->transfers),
			                  endpoint->failure);
		} else if (device->hung || !(endpoint->address & USB_DIR_IN ? serve_in : serve_out)(
						   device, endpoint)) {
			return;
		}
	}
}

void usb_device_flush(struct usb_device *device)
{
	while (device->needs_flush) {
		device->needs_flush = false;
		for (unsigned i = 0; i < device->endpoint_count; i++)
			endpoint_flush(device, &device->endpoints[i]);
	}
}

static void submit_to_endpoint(struct usb_device *device, struct usb_transfer *transfer)
{
	struct usb_endpoint *endpoint = usb_device_find_endpoint(device, transfer->endpoint);
	int status;

	if (!endpoint) {
		violation(device->name, "no-such-endpoint", "a transfer on endpoint %02X",
		          transfer->endpoint);
		transfer_complete(transfer, -EPROTO);
		return;
	}
	/* Like usbfs, claim the interface for a host that has not. */
	status = usb_device_claim(device, transfer->host, endpoint->interface);
	if (status < 0) {
		transfer_complete(transfer, status);
		return;
	}
	g_queue_push_tail(&endpoint->transfers, transfer);
	device->needs_flush = true;
}

void usb_device_submit(struct usb_device *device, const struct usb_transfer *request)
{
	struct usb_transfer *transfer = g_memdup2(request, sizeof(*request));

	if (transfer->endpoint & USB_ENDPOINT_NUMBER_MASK)
		submit_to_endpoint(device, transfer);
	else if (device->hung)
		g_queue_push_tail(&device->control.transfers, transfer);
	else
		transfer_complete(transfer, usb_request_answer(device, transfer));
	usb_device_flush(device);
}

/* Cancels the host's transfer with this id, or all of them if `id` is NULL. */
static bool endpoint_cancel(struct usb_endpoint *endpoint, struct usb_host *host,
                            const uint64_t *id)
{
	bool found = false;

	for (GList *link = endpoint->transfers.head, *next; link; link = next) {
		struct usb_transfer *transfer = link->data;

		next = link->next;
		if (transfer->host != host || (id && transfer->id != *id))
			continue;
		g_queue_delete_link(&endpoint->transfers, link);
		transfer_complete(transfer, -ENOENT);
		found = true;
	}
	return found;
}

int usb_device_cancel(struct usb_device *device, struct usb_host *host, uint64_t id)
{
	for (unsigned i = 0; i < device->endpoint_count; i++)
		if (endpoint_cancel(&device->endpoints[i], host, &id))
			return 0;
	return endpoint_cancel(&device->control, host, &id) ? 0 : -EINVAL;
}

int usb_device_open(struct usb_device *device, struct usb_host *host)
{
	int status = device->function->open(device->context);

	if (status == 0)
		device->hosts = g_list_prepend(device->hosts, host);
	return status;
}

void usb_device_close(struct usb_device *device, struct usb_host *host)
{
	for (unsigned i = 0; i < device->interface_count; i++)
		usb_device_release(device, host, i);
	endpoint_cancel(&device->control, host, NULL);
	device->hosts = g_list_remove(device->hosts, host);
}

int usb_device_claim(struct usb_device *device, struct usb_host *host, unsigned interface)
{
	int status;

	if (interface >= device->interface_count)
		return -ENOENT;
	if (interface == 0 && device->kernel_driver)
		return -EBUSY;
	if (device->interfaces[interface].owner)
		return device->interfaces[interface].owner == host ? 0 : -EBUSY;
	status = device->function->claim(device->context);
	if (status == 0)
		device->interfaces[interface].owner = host;
	return status;
}

int usb_device_release(struct usb_device *device, struct usb_host *host, unsigned interface)
{
	if (interface >= device->interface_count || device->interfaces[interface].owner != host)
		return -EINVAL;
	for (unsigned i = 0; i < device->endpoint_count; i++)
		if (device->endpoints[i].interface == interface)
			endpoint_cancel(&device->endpoints[i], host, NULL);
	device->interfaces[interface].owner = NULL;
	device->function->release(device->context, interface);
	return 0;
}

int usb_device_clear_halt(struct usb_device *device, unsigned address)
{
	struct usb_endpoint *endpoint = usb_device_find_endpoint(device, address);

	if (!endpoint)
		return -ENOENT;
	RECORD("clear-halt", device->name, "{si}", "endpoint", address);
	if (device->hung)
		return -ETIMEDOUT;
	endpoint->halted = false;
	return 0;
}

void usb_device_reset(struct usb_device *device)
{
	RECORD("usb-reset", device->name, "{}");
	device->hung = false;
	for (unsigned i = 0; i < device->endpoint_count; i++)
		device->endpoints[i].halted = false;
	usb_device_end_transfers(device, -ESHUTDOWN);
	usb_device_drop_output(device);
	device->function->reset(device->context);
}
