/* An ACR30U that says anything. */
#include <string.h>

#include "box.h"

#define PACKET_SIZE 8
#define MESSAGE_MAX (6 + 512 + 1)

enum action {
	MESSAGE, /* a status word and data, which get the right length, checksum and framing */
	IN_HEX,  /* a whole message, which gets its framing */
	RAW,
	FAIL_TRANSFER,
	WAIT,
	ASK,
	ACTIONS,
};

static void send_raw(const uint8_t *bytes, size_t size)
{
	for (size_t at = 0; at < size; at += PACKET_SIZE)
		fake_usb_complete(USB_INTERRUPT_IN, 0, bytes + at, size - at);
}

static void send_in_hex(const uint8_t *message, size_t size)
{
	char wire[2 * MESSAGE_MAX + 2] = "\x02";

	for (size_t i = 0; i < size; i++)
		sprintf(wire + 1 + 2 * i, "%02X", message[i]);
	wire[1 + 2 * size] = '\x03';
	send_raw((const uint8_t *)wire, 2 * size + 2);
}

static void send_message(struct input input)
{
	uint8_t message[MESSAGE_MAX] = { 0x01 };
	size_t size = 1;

	message[size++] = input_take_byte(&input);
	message[size++] = input_take_byte(&input);
	if (input.size >= 0xFF) {
		message[size++] = 0xFF;
		message[size++] = input.size >> 8;
	}
	message[size++] = input.size;
	memcpy(message + size, input.data, input.size);
	size += input.size;
	message[size] = xor_of(message, size);
	send_in_hex(message, size + 1);
}

static void act(const struct chunk *chunk)
{
	enum action action = chunk->action % ACTIONS;

	if (action == MESSAGE)
		send_message((struct input){ chunk->data, chunk->size });
	else if (action == IN_HEX)
		send_in_hex(chunk->data, chunk->size);
	else if (action == RAW)
		send_raw(chunk->data, chunk->size);
	else if (action == FAIL_TRANSFER)
		box_fail_transfer(chunk);
	else if (action == WAIT)
		box_wait();
	else
		box_ask(chunk);
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
	struct input input = { data, size };
	struct chunk chunk;

	box_open(0x0001, NULL, 0, true);
	while (input_take_chunk(&input, &chunk)) {
		box_run();
		fake_usb_complete(USB_CONTROL, 0, NULL, 0);
		act(&chunk);
	}
	box_close();
	return 0;
}
