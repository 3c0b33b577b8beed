/* A CCID reader that says anything. The first chunk is its descriptor, and selects its model. */
#include <string.h>

#include "base/list.h"
#include "fake-ccid.h"

enum action {
	REPLY,       /* the header's last three bytes, and data */
	REPLY_BLOCK, /* the same, and a right LRC or TCK is added */
	RAW,
	NOTICE,
	RATES,
	FAIL_TRANSFER,
	WAIT,
	ASK,
	ACTIONS,
};

static void reply(const struct chunk *chunk, bool with_checksum)
{
	uint8_t bytes[3 + 512] = { 0 };
	size_t size = chunk->size > 3 ? chunk->size - 3 : 0;
	size_t skipped = fake_ccid_command[0] == 0x62 && size > 0; /* TCK leaves TS out. */

	memcpy(bytes, chunk->data, chunk->size);
	bytes[3 + size] = xor_of(bytes + 3 + skipped, size - skipped);
	fake_ccid_reply(bytes, bytes + 3, size + with_checksum);
}

static void act(const struct chunk *chunk)
{
	enum action action = chunk->action % ACTIONS;

	if (action == REPLY || action == REPLY_BLOCK)
		reply(chunk, action == REPLY_BLOCK);
	else if (action == RAW)
		fake_usb_complete(USB_BULK_IN, 0, chunk->data, chunk->size);
	else if (action == NOTICE)
		fake_usb_complete(USB_INTERRUPT_IN, 0, chunk->data, chunk->size);
	else if (action == RATES)
		fake_usb_complete(USB_CONTROL, 0, chunk->data, chunk->size);
	else if (action == FAIL_TRANSFER)
		box_fail_transfer(chunk);
	else if (action == WAIT)
		box_wait();
	else
		box_ask(chunk);
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
	static const uint16_t products[] = { 0xFFFF, 0x90CC, 0xB501, 0x8300 };
	struct input input = { data, size };
	struct chunk chunk;

	if (!input_take_chunk(&input, &chunk))
		return 0;
	box_open(products[chunk.action % ARRAY_SIZE(products)], chunk.data, chunk.size,
	         !(chunk.action & 0x04));
	while (input_take_chunk(&input, &chunk)) {
		fake_ccid_listen();
		act(&chunk);
	}
	box_close();
	return 0;
}
