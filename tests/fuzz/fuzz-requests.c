/* Two clients send anything to a daemon with a sound reader. The first byte selects the reader. */
#include <string.h>

#include "base/list.h"
#include "fake-ccid.h"

/* A card may keep a request going for ever, as by asking for another Le each time. */
#define REPLIES_AT_ONCE_MAX 64

/* Adding ACTIONS makes an action the second client's. */
enum action {
	REQUEST, /* a frame's body */
	RAW,
	HANG_UP,
	WAIT,
	HOLD,     /* The reader stops or resumes answering. */
	CARD,     /* the ATR of the next card, or nothing for none */
	RESPONSE, /* what the card says next */
	ACTIONS,
};

static struct {
	bool holding;
	bool owes_reply;
	bool powered;
	struct chunk atr;
	struct chunk response;
} reader;

/* As much data as P3 asks for, all erased, and 90 00. */
static size_t make_response(uint8_t *response)
{
	size_t size = fake_ccid_command[1] == 5 ? fake_ccid_command[14] : 0;

	if (reader.response.size > 0) {
		size = reader.response.size;
		reader.response.size = 0;
		memcpy(response, reader.response.data, size);
		return size;
	}
	memset(response, 0xFF, size);
	response[size] = 0x90;
	response[size + 1] = 0x00;
	return size + 2;
}

static void reply(void)
{
	uint8_t type = fake_ccid_command[0];
	uint8_t fields[3] = { 0 }, response[512];

	if (type == 0x62 || type == 0x63)
		reader.powered = type == 0x62 && reader.atr.size > 0;
	fields[0] = reader.atr.size == 0 ? 2 : !reader.powered;
	if (type == 0x62)
		fake_ccid_reply(fields, reader.atr.data, reader.atr.size);
	else if (type == 0x6B || (type == 0x6F && reader.powered))
		fake_ccid_reply(fields, response, make_response(response));
	else
		fake_ccid_reply(fields, NULL, 0);
}

static void serve(void)
{
	for (unsigned i = 0; i < REPLIES_AT_ONCE_MAX; i++) {
		reader.owes_reply |= fake_ccid_listen();
		if (reader.holding || !reader.owes_reply)
			return;
		reader.owes_reply = false;
		reply();
	}
}

static void change_card(const struct chunk *atr)
{
	const uint8_t notice[] = { 0x50, atr->size > 0 ? 0x03 : 0x02 };

	reader.atr = *atr;
	reader.powered = false;
	fake_usb_complete(USB_INTERRUPT_IN, 0, notice, sizeof(notice));
}

static void act(const struct chunk *chunk)
{
	enum action action = chunk->action % ACTIONS;
	unsigned client = chunk->action / ACTIONS;

	if (action == REQUEST)
		box_send_body(client, chunk->data, chunk->size);
	else if (action == RAW)
		box_send_raw(client, chunk->data, chunk->size);
	else if (action == HANG_UP)
		box_hang_up(client);
	else if (action == WAIT)
		box_wait();
	else if (action == HOLD)
		reader.holding = !reader.holding;
	else if (action == CARD)
		change_card(chunk);
	else
		reader.response = *chunk;
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
	static const uint16_t products[] = { 0x90CC, 0xB501, 0x8300 };
	/* Two slots at short-APDU level, which negotiate by themselves, and 271-byte messages. */
	static const uint8_t descriptor[54] = {
		54, 0x21, [4] = 1, [6] = 3, [40] = 0x7A, [42] = 0x02, [44] = 0x0F, 0x01,
	};
	static const uint8_t atr[] = { 0x3B, 0x00 };
	struct input input = { data, size };
	struct chunk chunk;

	memset(&reader, 0, sizeof(reader));
	reader.atr = (struct chunk){ .data = atr, .size = sizeof(atr) };
	box_open(products[input_take_byte(&input) % ARRAY_SIZE(products)], descriptor,
	         sizeof(descriptor), true);
	serve();
	while (input_take_chunk(&input, &chunk)) {
		act(&chunk);
		serve();
	}
	box_close();
	return 0;
}
