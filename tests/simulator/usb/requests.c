/* Descriptors and the standard requests on the control pipe (USB 2.0, chapter 9). */
#include "usb/requests.h"

#include <errno.h>
#include <linux/usb/ch9.h>

#define STRING_UNITS_MAX 126

static uint8_t string_index(const struct usb_device *device, enum usb_string string)
{
	return device->strings[string] ? string : 0;
}

static void add_device(const struct usb_device *device, GByteArray *out)
{
	BYTES_ADD(out, USB_DT_DEVICE_SIZE, USB_DT_DEVICE, 0x00, 0x02, 0, 0, 0, 8);
	bytes_add_le(out, device->vendor, 2);
	bytes_add_le(out, device->product, 2);
	bytes_add_le(out, device->release, 2);
	BYTES_ADD(out, string_index(device, USB_STRING_MANUFACTURER),
	          string_index(device, USB_STRING_PRODUCT), string_index(device, USB_STRING_SERIAL),
	          1);
}

static void add_interface(const struct usb_device *device, unsigned number, GByteArray *out)
{
	const struct usb_interface *interface = &device->interfaces[number];
	size_t endpoint_count_at = out->len + 4;

	BYTES_ADD(out, USB_DT_INTERFACE_SIZE, USB_DT_INTERFACE, number, 0, 0, interface->class, 0,
	          interface->protocol, string_index(device, USB_STRING_INTERFACE));
	if (interface->class_descriptor)
		g_byte_array_append(out, interface->class_descriptor->data,
		                    interface->class_descriptor->len);
	for (unsigned i = 0; i < device->endpoint_count; i++) {
		const struct usb_endpoint *endpoint = &device->endpoints[i];

		if (endpoint->interface != number)
			continue;
		out->data[endpoint_count_at]++;
		BYTES_ADD(out, USB_DT_ENDPOINT_SIZE, USB_DT_ENDPOINT, endpoint->address);
		if (endpoint->is_interrupt)
			BYTES_ADD(out, USB_ENDPOINT_XFER_INT, USB_INTERRUPT_PACKET, 0, 16);
		else
			BYTES_ADD(out, USB_ENDPOINT_XFER_BULK, USB_BULK_PACKET, 0, 0);
	}
}

static void add_configuration(const struct usb_device *device, GByteArray *out)
{
	g_autoptr(GByteArray) body = g_byte_array_new();

	for (unsigned i = 0; i < device->interface_count; i++)
		add_interface(device, i, body);
	BYTES_ADD(out, USB_DT_CONFIG_SIZE, USB_DT_CONFIG);
	bytes_add_le(out, USB_DT_CONFIG_SIZE + body->len, 2);
	BYTES_ADD(out, device->interface_count, 1, 0, USB_CONFIG_ATT_ONE, 50);
	g_byte_array_append(out, body->data, body->len);
}

GByteArray *usb_descriptors_build(const struct usb_device *device)
{
	GByteArray *out = g_byte_array_new();

	add_device(device, out);
	add_configuration(device, out);
	return out;
}

static int add_string(const struct usb_device *device, unsigned index, GByteArray *out)
{
	g_autofree gunichar2 *units = NULL;
	glong count = 0;

	if (index == 0) {
		BYTES_ADD(out, 4, USB_DT_STRING, 0x09, 0x04); /* US English */
		return 0;
	}
	if (index >= USB_STRING_END || !device->strings[index])
		return -EPIPE;
	units = g_utf8_to_utf16(device->strings[index], -1, NULL, &count, NULL);
	count = MIN(count, STRING_UNITS_MAX);
	BYTES_ADD(out, 2 + 2 * count, USB_DT_STRING);
	for (glong i = 0; i < count; i++)
		bytes_add_le(out, units[i], 2);
	return 0;
}

static int get_descriptor(const struct usb_device *device, unsigned value, GByteArray *out)
{
	switch (value >> 8) {
	case USB_DT_DEVICE:
		add_device(device, out);
		return 0;
	case USB_DT_CONFIG:
		add_configuration(device, out);
		return 0;
	case USB_DT_STRING:
		return add_string(device, value & 0xFF, out);
	default:
		return -EPIPE;
	}
}

static int answer_standard(struct usb_device *device, const struct usb_setup *setup,
                           GByteArray *data)
{
	const struct usb_endpoint *endpoint = usb_device_find_endpoint(device, setup->index);

	switch (setup->request) {
	case USB_REQUEST(USB_DIR_IN, USB_REQ_GET_DESCRIPTOR):
		return get_descriptor(device, setup->value, data);
	case USB_REQUEST(USB_DIR_IN, USB_REQ_GET_CONFIGURATION):
		BYTES_ADD(data, 1);
		return 0;
	case USB_REQUEST(USB_DIR_IN, USB_REQ_GET_STATUS):
	case USB_REQUEST(USB_DIR_IN | USB_RECIP_INTERFACE, USB_REQ_GET_STATUS):
		BYTES_ADD(data, 0, 0);
		return 0;
	case USB_REQUEST(USB_DIR_IN | USB_RECIP_ENDPOINT, USB_REQ_GET_STATUS):
		BYTES_ADD(data, endpoint && endpoint->halted, 0);
		return 0;
	case USB_REQUEST(USB_RECIP_ENDPOINT, USB_REQ_CLEAR_FEATURE):
		return usb_device_clear_halt(device, setup->index) < 0 ? -EPIPE : 0;
	case USB_REQUEST(USB_RECIP_DEVICE, USB_REQ_SET_CONFIGURATION):
		return setup->value <= 1 ? 0 : -EPIPE;
	case USB_REQUEST(USB_RECIP_INTERFACE, USB_REQ_SET_INTERFACE):
		return setup->value == 0 ? 0 : -EPIPE;
	default:
		return -EPIPE;
	}
}

int usb_request_answer(struct usb_device *device, struct usb_transfer *transfer)
{
	const struct usb_setup setup = {
		.request = bytes_get_be(transfer->setup, 2),
		.value = bytes_get_le(transfer->setup + 2, 2),
		.index = bytes_get_le(transfer->setup + 4, 2),
		.length = bytes_get_le(transfer->setup + 6, 2),
	};
	size_t limit = MIN(setup.length, transfer->length);
	int status;

	if ((transfer->setup[0] & USB_TYPE_MASK) == USB_TYPE_STANDARD)
		status = answer_standard(device, &setup, transfer->data);
	else
		status = device->function->control(device->context, &setup, transfer->data);
	g_byte_array_set_size(transfer->data, MIN(transfer->data->len, limit));
	return status;
}
