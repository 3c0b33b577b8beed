/* CCID on the wire: messages on the bulk pipes, notices, and class requests. */
#include <errno.h>

#include "base/record.h"
#include "reader/ccid-commands.h"
#include "reader/model.h"
#include "reader/replay.h"

enum status {
	STATUS_ACTIVE = 0x00,
	STATUS_INACTIVE = 0x01,
	STATUS_ABSENT = 0x02,
	STATUS_FAILED = 0x40,
	STATUS_MORE_TIME = 0x80,
};

#define REPEATS_MAX 1000
#define OVERCURRENT 0x01

static const struct ccid_command *command_info(const struct command *command)
{
	return ccid_command_find(command->message->data[CCID_TYPE]);
}

static const char *channel_place(const struct channel *channel, const struct slot *slot)
{
	return slot ? slot->name : channel->reader->usb.name;
}

static uint8_t slot_status(const struct slot *slot)
{
	if (slot && slot->voltage)
		return STATUS_ACTIVE;
	return slot && (slot->is_sam || slot_shows_card(slot)) ? STATUS_INACTIVE : STATUS_ABSENT;
}

static void send_message(const struct command *command, const uint8_t *bytes, size_t length)
{
	struct channel *channel = command->channel;

	RECORD("reply", channel_place(channel, command->slot), "{so}", "bytes",
	       json_hex(bytes, length));
	usb_device_send(&channel->reader->usb, channel->in, bytes, length);
}

static GByteArray *header_new(const struct command *command, size_t length, uint8_t status,
                              uint8_t error)
{
	const uint8_t *request = command->message->data;
	bool late = command->channel->reader->quirks.late_sequence &&
	            command->message->len > USB_BULK_PACKET;
	GByteArray *out = g_byte_array_sized_new(CCID_HEADER_SIZE + length);

	BYTES_ADD(out, command_info(command)->reply_type);
	bytes_add_le(out, length, 4);
	BYTES_ADD(out, request[CCID_SLOT], request[CCID_SEQUENCE] - late,
	          status | slot_status(command->slot), error, status ? 0 : command->detail);
	return out;
}

static void extend_time(struct command *command)
{
	g_autoptr(GByteArray) out = header_new(command, 0, STATUS_MORE_TIME, 1);

	send_message(command, out->data, out->len);
}

/* A stale reply has a status word that no card here gives, so a host that takes it is found out. */
static void send_stale_reply(struct command *command)
{
	g_autoptr(GByteArray) out = header_new(command, 2, 0, 0);

	out->data[CCID_SEQUENCE]--;
	BYTES_ADD(out, 0x6F, 0x57);
	send_message(command, out->data, out->len);
}

static void send_strays(struct command *command)
{
	const struct fault *fault = &command->fault;
	const uint8_t *request = command->message->data;

	for (unsigned i = 0; i < command->time_extensions; i++)
		extend_time(command);
	for (int i = 0; i < MIN(fault->value, REPEATS_MAX); i++) {
		if (fault->kind == FAULT_TIME_EXTENSIONS)
			extend_time(command);
		else if (fault->kind == FAULT_STALE_SEQUENCE)
			send_stale_reply(command);
		else if (fault->kind == FAULT_EMPTY_PACKET)
			send_message(command, request, 0);
	}
	if (fault->kind == FAULT_OVERCURRENT) {
		const uint8_t notice[] = { CCID_HARDWARE_ERROR, request[CCID_SLOT],
			                   request[CCID_SEQUENCE], OVERCURRENT };

		channel_send_notice(command->channel, notice, sizeof(notice));
	}
}

static void mangle(const struct fault *fault, GByteArray *out)
{
	switch (fault->kind) {
	case FAULT_WRONG_SEQUENCE:
		out->data[CCID_SEQUENCE] ^= 0x80;
		break;
	case FAULT_WRONG_SLOT:
		out->data[CCID_SLOT]++;
		break;
	case FAULT_WRONG_TYPE:
		out->data[CCID_TYPE] =
			out->data[CCID_TYPE] == CCID_PARAMETERS ? CCID_DATA_BLOCK : CCID_PARAMETERS;
		break;
	case FAULT_WRONG_LENGTH:
		for (int i = 0; i < 4; i++)
			out->data[CCID_LENGTH + i] = fault->value >> 8 * i;
		break;
	case FAULT_FOREIGN_REFUSAL:
		out->data[CCID_TYPE] = CCID_SLOT_STATUS;
		out->data[CCID_SLOT] = 0xD4;
		out->data[CCID_SEQUENCE] = 0xD5;
		break;
	case FAULT_PADDED:
		if ((size_t)fault->value > out->len)
			bytes_add_zeros(out, MIN(fault->value, USB_TRANSFER_MAX) - out->len);
		break;
	case FAULT_TRUNCATED:
		g_byte_array_set_size(out, MIN(out->len - 1, (size_t)fault->value));
		break;
	default:
		break;
	}
}

static void answer(struct command *command)
{
	bool failed = command->result != SLOT_OK;
	g_autoptr(GByteArray) out =
		header_new(command, command->reply->len, failed ? STATUS_FAILED : 0,
	                   failed ? command->result : 0);

	g_byte_array_append(out, command->reply->data, command->reply->len);
	send_strays(command);
	mangle(&command->fault, out);
	send_message(command, out->data, out->len);
}

static bool needs_card(const struct command *command)
{
	return command_info(command)->needs_card;
}

static enum slot_result execute(struct command *command)
{
	return command_info(command)->execute(command);
}

/* 5.3.1: the request on the control pipe and the message must name the same slot and bSeq. */
static enum slot_result check_abort(struct command *command)
{
	struct channel *channel = command->channel;
	int requested = channel->abort_value;
	int named = bytes_get_le(command->message->data + CCID_SLOT, 2);

	channel->abort_value = -1;
	if (channel->reader->quirks.no_abort) {
		/* The host can now only ask whether the reader is still busy. */
		channel_orphan(channel);
		return SLOT_UNSUPPORTED;
	}
	if (requested != named) {
		/* A suspend between request and message is not the host's fault. */
		if (channel->forgotten_abort_value != named)
			violation(command->slot->name, "abort-unpaired",
			          "no matching ABORT request came first");
		return SLOT_UNSUPPORTED;
	}
	channel->reader->counters.values[COUNT_ABORTS]++;
	channel_abort(channel, command->slot);
	return SLOT_OK;
}

static enum slot_result check_message(struct command *command)
{
	struct channel *channel = command->channel;
	const uint8_t *header = command->message->data;
	const char *place = channel_place(channel, command->slot);
	uint32_t length = bytes_get_le(header + CCID_LENGTH, 4);

	if (length > channel->abilities.max_message - CCID_HEADER_SIZE) {
		violation(place, "message-too-long",
		          "dwLength %u, where a message may have %u bytes", length,
		          channel->abilities.max_message);
		return SLOT_BAD_LENGTH;
	}
	if (length != command->data->len || (length && !command_info(command)->takes_data)) {
		violation(place, "bad-length", "message %02X has dwLength %u and %u bytes of data",
		          header[CCID_TYPE], length, command->data->len);
		return SLOT_BAD_LENGTH;
	}
	if (!command->slot) {
		violation(place, "no-such-slot", "bSlot %u", header[CCID_SLOT]);
		return SLOT_BAD_SLOT;
	}
	if (header[CCID_TYPE] == CCID_ABORT)
		return check_abort(command);
	if (channel->abort_value >= 0 && (channel->abort_value & 0xFF) == header[CCID_SLOT])
		return SLOT_ABORTED;
	return channel_is_busy(channel, command->slot) ? SLOT_BUSY : SLOT_OK;
}

static int receive_message(struct channel *channel)
{
	const GByteArray *input = channel->input;
	uint8_t index = input->data[CCID_SLOT];
	struct slot *slot = index < channel->abilities.slot_count ? &channel->slots[index] : NULL;
	struct command *command =
		command_new(channel, slot, input->data, input->len, CCID_HEADER_SIZE);
	unsigned steps = 1U << command_info(command)->step;
	enum slot_result result;
	int ins = NO_INS, status;

	RECORD("command", channel_place(channel, slot), "{so}", "bytes",
	       json_hex(input->data, input->len));
	g_byte_array_set_size(channel->input, 0);
	if (replay_take(channel, command->message, &status)) {
		command_drop(command);
		return status;
	}
	if (channel->missed < channel->reader->quirks.misses) {
		channel->missed++;
		command_drop(command);
		return 0;
	}
	result = check_message(command);
	if (result != SLOT_OK) {
		command_refuse(command, result);
		return 0;
	}
	if (steps == 1U << STEP_TRANSFER && ccid_transfer_is_apdu(command, &ins))
		steps |= 1U << STEP_APDU;
	return command_start(command, steps, ins);
}

/* A message ends with a short packet, or with a full one that completes dwLength. */
static int receive(struct channel *channel, const GByteArray *data)
{
	GByteArray *input = channel->input;
	bool ends_short = data->len == 0 || data->len % USB_BULK_PACKET != 0;

	if (channel->wedge == WEDGE_UNTIL_RESET || channel->reader->model->silent)
		return 0;
	if (channel->reader->quirks.slow_input && data->len > USB_BULK_PACKET)
		return 0;
	g_byte_array_append(input, data->data, data->len);
	if (input->len < CCID_HEADER_SIZE) {
		if (input->len > 0)
			violation(channel->reader->usb.name, "bad-length", "a message of %u bytes",
			          input->len);
		g_byte_array_set_size(input, 0);
		return 0;
	}
	if (!ends_short && input->len < channel->abilities.max_message &&
	    input->len - CCID_HEADER_SIZE < bytes_get_le(input->data + CCID_LENGTH, 4))
		return 0;
	return receive_message(channel);
}

static void notify(struct channel *channel)
{
	uint8_t notice[1 + 256 / 4] = { CCID_NOTIFY_SLOT_CHANGE };
	unsigned count = channel->abilities.slot_count;
	bool any = false;

	for (unsigned i = 0; i < count; i++) {
		struct slot *slot = &channel->slots[i];

		notice[1 + i / 4] |= (slot_shows_card(slot) | slot->changed << 1) << 2 * (i % 4);
		any |= slot->changed;
		slot->changed = false;
	}
	if (any && !channel->reader->model->silent)
		channel_send_notice(channel, notice, 1 + (count + 3) / 4);
}

static int control(struct reader *reader, const struct usb_setup *setup, GByteArray *data)
{
	struct channel *channel;

	if (setup->index >= reader->usb.interface_count || reader->model->silent)
		return -EPIPE;
	channel = &reader->channels[setup->index];
	switch (setup->request) {
	case USB_REQUEST(0x21, 0x01): /* ABORT */
		RECORD("abort-request", reader->usb.name, "{si si}", "slot", setup->value & 0xFF,
		       "sequence", setup->value >> 8);
		if (reader->quirks.no_abort)
			return -EPIPE;
		channel->abort_value = setup->value;
		return 0;
	case USB_REQUEST(0xA1, 0x02): /* GET_CLOCK_FREQUENCIES */
		bytes_add_le(data, channel->abilities.clock_khz, 4);
		return 0;
	case USB_REQUEST(0xA1, 0x03): /* GET_DATA_RATES */
		g_byte_array_append(data, reader->rates->data, reader->rates->len);
		return reader->rates->len ? 0 : -EPIPE;
	default:
		return -EPIPE;
	}
}

const struct protocol ccid_protocol = {
	control, receive, notify, needs_card, execute, extend_time, answer,
};
