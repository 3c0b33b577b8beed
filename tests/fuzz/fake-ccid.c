/* Gets the header of a reply right, so that the fuzzer can work on the rest. */
#include "fake-ccid.h"

#include <string.h>

#define HEADER_SIZE 10
#define DATA_MAX 512

uint8_t fake_ccid_command[FAKE_COMMAND_MAX];

bool fake_ccid_listen(void)
{
	const uint8_t *message;
	size_t size;

	box_run();
	if (fake_usb_peek(USB_CONTROL, &size))
		fake_usb_complete(USB_CONTROL, 0, NULL, 0);
	message = fake_usb_peek(USB_BULK_OUT, &size);
	if (!message)
		return false;
	require(size == HEADER_SIZE + (size_t)(message[1] | message[2] << 8 | message[3] << 16));
	memcpy(fake_ccid_command, message, size < FAKE_COMMAND_MAX ? size : FAKE_COMMAND_MAX);
	return fake_usb_complete(USB_BULK_OUT, 0, NULL, 0);
}

static uint8_t reply_type(uint8_t command_type)
{
	switch (command_type) {
	case 0x62:
	case 0x6F:
		return 0x80;
	case 0x61:
	case 0x6C:
	case 0x6D:
		return 0x82;
	case 0x6B:
		return 0x83;
	case 0x73:
		return 0x84;
	default:
		return 0x81;
	}
}

void fake_ccid_reply(const uint8_t fields[3], const uint8_t *data, size_t size)
{
	uint8_t message[HEADER_SIZE + DATA_MAX] = { reply_type(fake_ccid_command[0]), size,
		                                    size >> 8 };

	require(size <= DATA_MAX);
	memcpy(message + 5, fake_ccid_command + 5, 2);
	memcpy(message + 7, fields, 3);
	if (size > 0)
		memcpy(message + HEADER_SIZE, data, size);
	fake_usb_complete(USB_BULK_IN, 0, message, HEADER_SIZE + size);
}
