/* The ACR30U on the wire: hex frames in control transfers, answered on the interrupt pipe. */
#include <errno.h>
#include <string.h>

#include "base/record.h"
#include "reader/acr30-commands.h"
#include "reader/model.h"
#include "reader/replay.h"

#define STX 0x02
#define ETX 0x03
#define HEADER 0x01
#define NAK 0x05
#define LONG_LENGTH 0xFF
#define PADDING 0xAA
#define FRAME_MAX 1024

enum message {
	MESSAGE_CARD_IN = 0xFF01,
	MESSAGE_CARD_OUT = 0xFF02,
};

static const uint8_t nak[] = { NAK, NAK };

/* Packets are always full, so junk follows the end marker. */
static void send_frame(struct reader *reader, const char *type, const GByteArray *message,
                       size_t limit)
{
	g_autofree char *text = bytes_to_hex(message->data, message->len);
	g_autoptr(GByteArray) frame = g_byte_array_new();

	RECORD(type, reader->slots->name, "{ss}", "bytes", text);
	BYTES_ADD(frame, STX);
	bytes_add_text(frame, text);
	BYTES_ADD(frame, ETX);
	g_byte_array_set_size(frame, MIN(frame->len, limit));
	while (frame->len % USB_INTERRUPT_PACKET)
		BYTES_ADD(frame, PADDING);
	usb_device_send(&reader->usb, reader->channels->in, frame->data, frame->len);
}

void acr30_send_message(struct reader *reader, const char *type, const GByteArray *message)
{
	send_frame(reader, type, message, SIZE_MAX);
}

static void send_refusal(struct reader *reader)
{
	g_autoptr(GByteArray) refusal = bytes_copy(nak, sizeof(nak));

	send_frame(reader, "reply", refusal, SIZE_MAX);
}

static void build_message(GByteArray *out, uint16_t status, const GByteArray *data, size_t length)
{
	g_byte_array_set_size(out, 0);
	BYTES_ADD(out, HEADER, status >> 8, status & 0xFF);
	if (length >= LONG_LENGTH)
		BYTES_ADD(out, LONG_LENGTH, length >> 8);
	BYTES_ADD(out, length);
	if (data)
		g_byte_array_append(out, data->data, data->len);
	BYTES_ADD(out, bytes_xor(out->data, out->len));
}

static uint16_t status_of(const struct command *command)
{
	if (command->result == SLOT_OK)
		return command->detail;
	if (command->result == SLOT_HARDWARE_ERROR)
		return ACR30_SHORT_CIRCUIT;
	if (command->slot->departures != command->departures)
		return ACR30_NOT_POWERED;
	return ACR30_CARD_FAILURE;
}

static void answer(struct command *command)
{
	struct reader *reader = command->channel->reader;
	const struct fault *fault = &command->fault;
	g_autoptr(GByteArray) message = g_byte_array_new();

	reader->usb.needs_flush = true;
	if (fault->kind == FAULT_UNREADABLE) {
		send_refusal(reader);
		return;
	}
	build_message(reader->last_frame, status_of(command), command->reply, command->reply->len);
	build_message(message, status_of(command), command->reply,
	              fault->kind == FAULT_WRONG_LENGTH ? (size_t)fault->value
	                                                : command->reply->len);
	if (fault->kind == FAULT_WRONG_TYPE)
		message->data[0]++;
	if (fault->kind == FAULT_BAD_CHECKSUM)
		message->data[message->len - 1] ^= 0x01;
	if (fault->kind == FAULT_EMPTY_PACKET)
		usb_device_send(&reader->usb, command->channel->in, message->data, 0);
	send_frame(reader, "reply", message,
	           fault->kind == FAULT_TRUNCATED ? (size_t)fault->value : SIZE_MAX);
}

/* The protocol has no way to ask for time, so the host just waits. */
static void extend_time(struct command *command)
{
}

static void send_card_message(struct reader *reader, enum message status)
{
	g_autoptr(GByteArray) message = g_byte_array_new();

	build_message(message, status, NULL, 0);
	send_frame(reader, "notice", message, SIZE_MAX);
}

/* Only an idle reader reports a card's movement. A swap takes two messages. */
static void notify(struct channel *channel)
{
	struct reader *reader = channel->reader;
	struct slot *slot = channel->slots;

	if (!slot->changed || channel->commands.length)
		return;
	if (reader->settings.card_messages && slot->departures != slot->departures_reported)
		send_card_message(reader, MESSAGE_CARD_OUT);
	if (reader->settings.card_messages && slot->card)
		send_card_message(reader, MESSAGE_CARD_IN);
	slot->changed = false;
	slot->departures_reported = slot->departures;
}

static GByteArray *decode_frame(const GByteArray *frame)
{
	g_autofree char *text = NULL;

	if (frame->len < 2 || frame->len > FRAME_MAX || frame->data[0] != STX ||
	    frame->data[frame->len - 1] != ETX)
		return NULL;
	text = g_strndup((const char *)frame->data + 1, frame->len - 2);
	if (strspn(text, "0123456789ABCDEFabcdef") != frame->len - 2)
		return NULL;
	return bytes_from_hex(text);
}

/* Returns where the data starts, or 0 if the message is malformed. */
static size_t check_message(const GByteArray *message)
{
	size_t header = message->len > 5 && message->data[2] == LONG_LENGTH ? 5 : 3;

	if (message->len <= header || message->data[0] != HEADER ||
	    bytes_xor(message->data, message->len) != 0)
		return 0;
	if (message->len - header - 1 !=
	    (header == 3 ? message->data[2] : bytes_get_be(message->data + 3, 2)))
		return 0;
	return header;
}

static int receive_frame(struct channel *channel, const GByteArray *frame)
{
	struct reader *reader = channel->reader;
	g_autoptr(GByteArray) message = decode_frame(frame);
	size_t header = message ? check_message(message) : 0;
	const GByteArray *bare = message ? message : frame;
	struct command *command;
	unsigned steps;
	int ins = NO_INS, status;

	RECORD("command", channel->slots->name, "{so}", "bytes", json_hex(bare->data, bare->len));
	if (bare->len == sizeof(nak) && memcmp(bare->data, nak, sizeof(nak)) == 0) {
		send_frame(reader, "reply", reader->last_frame, SIZE_MAX);
		return 0;
	}
	if (!header) {
		violation(reader->usb.name, "acr30-bad-frame", "wrong framing, length or checksum");
		send_refusal(reader);
		return 0;
	}
	if (replay_take(channel, message, &status))
		return status;
	if (channel_is_busy(channel, channel->slots))
		return 0;
	command = command_new(channel, channel->slots, message->data, message->len - 1, header);
	steps = acr30_command_steps(command, &ins);
	return command_start(command, steps, ins);
}

static int control(struct reader *reader, const struct usb_setup *setup, GByteArray *data)
{
	if (setup->request != USB_REQUEST(0x40, 0x00))
		return -EPIPE;
	return reader->channels->wedge ? 0 : receive_frame(reader->channels, data);
}

const struct protocol acr30_protocol = {
	.control = control,
	.notify = notify,
	.needs_card = acr30_command_needs_card,
	.execute = acr30_command_execute,
	.extend_time = extend_time,
	.answer = answer,
};
