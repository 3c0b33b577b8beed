/*
 * The ACR30U driver. It presents the ACR30U as a TPDU reader that negotiates by itself. Commands
 * are control transfers, and all that the reader says comes from the interrupt endpoint.
 */
#include "reader/acr30u/acr30u.h"

#include <string.h>

#include "reader/acr30u/frame.h"
#include "reader/driver.h"

#define VENDOR_REQUEST_OUT 0x40
#define REFUSALS_MAX 2
#define STATUS_SIZE 16
#define T0_HEADER_SIZE 5
#define VENDOR_SLOT_ERROR 0x81

enum instruction {
	SELECT_CARD_TYPE = 0x02,
	SET_OPTIONS = 0x07,
	RESET = 0x80,
	POWER_OFF = 0x81,
	EXCHANGE_APDU = 0xA0,
	EXCHANGE_T1_BLOCK = 0xA1,
};

enum card_type {
	TYPE_AUTOMATIC = 0x00,
	TYPE_T0 = 0x0C,
	TYPE_T1 = 0x0D,
	TYPE_UNKNOWN = 0xFF,
};

/* The bit for EMV mode stays off. */
enum options {
	OPTIONS_FASTEST = 0x00,
	OPTIONS_9600 = 0x01,
	OPTIONS_UNKNOWN = 0xFF,
};

enum status_word {
	SW_DONE = 0x9000,
	SW_T1_CARD = 0x9001,
	SW_MEMORY_CARD = 0x9010,
	SW_NO_TYPE = 0x6001,
	SW_NO_CARD = 0x6002,
	SW_WRONG_TYPE = 0x6003,
	SW_UNPOWERED = 0x6004,
	SW_UNKNOWN_INSTRUCTION = 0x6005,
	SW_CARD_FAILURE = 0x6020,
	SW_SHORT_CIRCUIT = 0x6022,
	SW_NOT_FOR_THIS_TYPE = 0x6701,
	SW_BAD_DATA_LENGTH = 0x6703,
	SW_BAD_READ_LENGTH = 0x6704,
	SW_RESTARTED = 0xFF00,
	SW_CARD_IN = 0xFF01,
	SW_CARD_OUT = 0xFF02,
};

struct acr30u {
	struct reader *reader;
	struct usb_pipe *control, *interrupt;
	const struct reader_command *command; /* NULL when idle or aborting */
	struct acr30u_message sent;
	bool unsent;          /* The message waits for the last control transfer to end. */
	bool awaiting;        /* A reply is due, perhaps to an aborted command. */
	bool checks_presence; /* The command has failed, and a status query will tell why. */
	uint16_t held_notice; /* It came during that query, and is passed on after the reply. */
	unsigned refusals;
	uint8_t selected_type;
	uint8_t options;
	struct acr30u_decoder decoder;
	uint8_t made_up_atr[6];
};

void acr30u_read_traits(struct reader_traits *traits)
{
	traits->slot_count = 1;
	traits->level = LEVEL_TPDU;
	traits->negotiator = NEGOTIATOR_READER;
	traits->protocols = PROTOCOL_BIT(PROTOCOL_T0) | PROTOCOL_BIT(PROTOCOL_T1);
	traits->can_stay_slow = true;
	traits->notifies = true;
	traits->clock_khz = 3571; /* inferred from its default rate of 9600 bit/s */
	traits->max_rate = 96000;
	traits->max_data = T0_HEADER_SIZE + 255;
	/* The size of its T=1 buffer is not documented, so blocks stay well below MAX_C. */
	traits->max_ifsd = 128;
	traits->max_block = 3 + 128 + 2;
}

static const struct reader_command *traced_command(const struct acr30u *acr30u)
{
	static const struct reader_command status = { READER_STATUS };

	return acr30u->checks_presence ? &status : acr30u->command;
}

static void write_message(struct acr30u *acr30u)
{
	const struct acr30u_message *message = &acr30u->sent;
	int r;

	acr30u->unsent = usb_pipe_is_busy(acr30u->control);
	if (acr30u->unsent)
		return;
	trace_command(acr30u->reader, traced_command(acr30u), message->bytes, message->size,
	              message->header_size);
	acr30u->awaiting = true;
	r = usb_pipe_control(acr30u->control, (struct usb_setup){ VENDOR_REQUEST_OUT },
	                     acr30u_encode(message, usb_pipe_buffer(acr30u->control)));
	if (r < 0)
		reader_transfer_failed(acr30u->reader, r);
}

static void send_instruction(struct acr30u *acr30u, uint8_t instruction, const uint8_t *data,
                             size_t size)
{
	if (instruction == SELECT_CARD_TYPE)
		acr30u->selected_type = TYPE_UNKNOWN;
	acr30u->refusals = 0;
	acr30u_build_command(&acr30u->sent, instruction, data, size);
	write_message(acr30u);
}

/* EXCHANGE_APDU always has both Lc and Le, and an Le of 00 means none. */
static void send_t0(struct acr30u *acr30u, const struct reader_command *command)
{
	uint8_t apdu[ACR30U_DATA_MAX];
	uint8_t p3 = command->data[T0_HEADER_SIZE - 1];

	memcpy(apdu, command->data, command->size);
	apdu[command->size] = 0;
	if (command->expects_data) {
		apdu[T0_HEADER_SIZE - 1] = 0;
		/* Le cannot ask for 256. A card with fewer bytes answers 6C xx to 255 as well. */
		apdu[T0_HEADER_SIZE] = p3 ? p3 : 255;
	}
	send_instruction(acr30u, EXCHANGE_APDU, apdu, command->size + 1);
	explicit_bzero(apdu, command->size);
}

/* Sends the next instruction that a power-on needs. The reader runs the PPS within RESET. */
static void send_power_on(struct acr30u *acr30u)
{
	static const uint8_t types[] = {
		[PROTOCOL_NONE] = TYPE_AUTOMATIC, [PROTOCOL_T0] = TYPE_T0, [PROTOCOL_T1] = TYPE_T1
	};
	const uint8_t *type = &types[acr30u->command->protocol];
	uint8_t options = acr30u->command->stay_slow ? OPTIONS_9600 : OPTIONS_FASTEST;

	if (acr30u->options != options)
		send_instruction(acr30u, SET_OPTIONS, &options, 1);
	else if (acr30u->selected_type == *type)
		send_instruction(acr30u, RESET, NULL, 0);
	else
		send_instruction(acr30u, SELECT_CARD_TYPE, type, 1);
}

static void acr30u_send(struct reader *reader, unsigned slot, const struct reader_command *command)
{
	struct acr30u *acr30u = reader->driver_state;

	acr30u->command = command;
	acr30u->checks_presence = false;
	if (command->verb == READER_STATUS)
		send_instruction(acr30u, ACR30U_GET_STATUS, NULL, 0);
	else if (command->verb == READER_POWER_ON)
		send_power_on(acr30u);
	else if (command->verb == READER_POWER_OFF)
		send_instruction(acr30u, POWER_OFF, NULL, 0);
	else if (command->verb == READER_NATIVE)
		send_instruction(acr30u, command->instruction, command->data, command->size);
	else if (command->protocol == PROTOCOL_T1)
		send_instruction(acr30u, EXCHANGE_T1_BLOCK, command->data, command->size);
	else
		send_t0(acr30u, command);
}

static uint8_t slot_error_of(uint16_t status_word)
{
	switch (status_word) {
	case SW_NO_CARD:
	case SW_UNPOWERED:
	case SW_CARD_FAILURE:
		return SLOT_ERROR_MUTE;
	case SW_NO_TYPE:
	case SW_WRONG_TYPE:
		return SLOT_ERROR_PROTOCOL;
	case SW_SHORT_CIRCUIT:
		return SLOT_ERROR_HARDWARE;
	case SW_UNKNOWN_INSTRUCTION:
	case SW_NOT_FOR_THIS_TYPE:
		return SLOT_ERROR_UNSUPPORTED;
	case SW_BAD_DATA_LENGTH:
	case SW_BAD_READ_LENGTH:
		return SLOT_ERROR_BAD_LENGTH;
	default:
		return VENDOR_SLOT_ERROR;
	}
}

/* Gives a memory card the ATR that the CCID readers make up. An I2C card has no bytes for it. */
static void read_atr(struct acr30u *acr30u, struct reader_reply *reply)
{
	reply->protocol = reply->status_word == SW_T1_CARD ? PROTOCOL_T1 : PROTOCOL_T0;
	if (reply->status_word != SW_MEMORY_CARD)
		return;
	acr30u->made_up_atr[0] = 0x3B;
	acr30u->made_up_atr[1] = 0x04;
	memcpy(acr30u->made_up_atr + 2, reply->size >= 4 ? reply->data : (const uint8_t *)"I2C.",
	       4);
	reply->data = acr30u->made_up_atr;
	reply->size = sizeof(acr30u->made_up_atr);
}

static enum presence presence_of(const struct reader_reply *reply, enum reader_verb verb)
{
	if (reply->status_word == SW_NO_CARD)
		return PRESENCE_ABSENT;
	if (reply->status_word == SW_UNPOWERED)
		return PRESENCE_UNPOWERED;
	if (verb != READER_STATUS || reply->size < STATUS_SIZE)
		return PRESENCE_UNKNOWN;
	if (reply->data[STATUS_SIZE - 1] == 0)
		return PRESENCE_ABSENT;
	return reply->data[STATUS_SIZE - 1] & 0x02 ? PRESENCE_POWERED : PRESENCE_UNPOWERED;
}

/* Returns whether the instruction was a setting that need not be sent again. */
static bool note_setting(struct acr30u *acr30u, bool accepted)
{
	uint8_t instruction = acr30u->sent.bytes[1];
	uint8_t value = acr30u->sent.bytes[acr30u->sent.header_size];

	/* A reader that refuses the options is still of use. */
	if (instruction == SET_OPTIONS)
		acr30u->options = value;
	else if (instruction == SELECT_CARD_TYPE && accepted)
		acr30u->selected_type = value;
	else
		return false;
	return true;
}

static void give_notice(struct acr30u *acr30u, uint16_t status_word)
{
	acr30u->held_notice = acr30u->command && acr30u->checks_presence ? status_word : 0;
	if (status_word && !acr30u->held_notice)
		acr30u->reader->driver_listener->card_noticed(acr30u->reader, 0,
		                                              status_word == SW_CARD_IN, true);
}

static void on_reply(struct acr30u *acr30u)
{
	enum reader_verb verb = acr30u->command->verb;
	struct reader_reply reply = {
		.status_word = acr30u->decoder.status_word,
		.slot_error = slot_error_of(acr30u->decoder.status_word),
		.data = acr30u->decoder.data,
		.size = acr30u->decoder.data_size,
	};
	bool checked_presence = acr30u->checks_presence;
	bool done = reply.status_word >> 8 == SW_DONE >> 8;

	if (note_setting(acr30u, done) && verb == READER_POWER_ON) {
		send_power_on(acr30u);
		return;
	}
	/* The reader also calls a pulled card "unpowered". Only its status tells them apart. */
	if (reply.status_word == SW_UNPOWERED && verb_carries_data(verb) && !checked_presence) {
		acr30u->checks_presence = true;
		send_instruction(acr30u, ACR30U_GET_STATUS, NULL, 0);
		return;
	}
	reply.presence = presence_of(&reply, checked_presence ? READER_STATUS : verb);
	reply.failed = verb == READER_NATIVE ? reply.presence != PRESENCE_UNKNOWN : !done;
	if (checked_presence) {
		reply.failed = true;
		reply.slot_error = SLOT_ERROR_MUTE;
		reply.status_word = SW_UNPOWERED;
		reply.size = 0;
	}
	if (verb == READER_POWER_ON && done)
		read_atr(acr30u, &reply);
	if (verb == READER_POWER_OFF || reply.failed)
		acr30u->selected_type = TYPE_UNKNOWN;

	acr30u->command = NULL;
	explicit_bzero(&acr30u->sent, sizeof(acr30u->sent));
	acr30u->reader->driver_listener->replied(acr30u->reader->slots, &reply);
	give_notice(acr30u, acr30u->held_notice);
}

static void on_unsolicited(struct acr30u *acr30u, uint16_t status_word)
{
	acr30u->selected_type = TYPE_UNKNOWN;
	if (status_word == SW_CARD_IN || status_word == SW_CARD_OUT)
		give_notice(acr30u, status_word);
	else if (status_word == SW_RESTARTED && acr30u->reader->state == READER_READY)
		reader_report(acr30u->reader, READER_RESTARTED, "it has restarted");
}

/*
 * A reply that was meant for an earlier host would put every later reply out of step. It shows by
 * its size, since the reply to our greeting has a fixed one.
 */
static bool is_left_over(const struct acr30u *acr30u)
{
	return acr30u->reader->state == READER_SETTING_UP && acr30u->command &&
	       acr30u->command->verb == READER_STATUS && acr30u->decoder.data_size != STATUS_SIZE;
}

static void on_message(struct acr30u *acr30u, enum acr30u_verdict verdict)
{
	const struct acr30u_message *message = &acr30u->decoder.message;
	struct reader *reader = acr30u->reader;

	if (verdict == ACR30U_MESSAGE && acr30u->decoder.status_word >> 8 == SW_RESTARTED >> 8) {
		trace_message(reader, TRACE_NOTICE, message->bytes, message->size, message->size);
		on_unsolicited(acr30u, acr30u->decoder.status_word);
		return;
	}
	if (verdict == ACR30U_MESSAGE && is_left_over(acr30u)) {
		trace_message(reader, TRACE_REPLY, message->bytes, message->size,
		              message->header_size);
		return;
	}
	if (verdict == ACR30U_MESSAGE && acr30u->command)
		trace_reply(reader, traced_command(acr30u),
		            &(struct reader_reply){ .data = acr30u->decoder.data,
		                                    .size = acr30u->decoder.data_size },
		            message->bytes, message->size);
	else
		trace_message(reader, TRACE_REPLY, message->bytes, message->size,
		              verdict == ACR30U_REFUSED ? message->size : message->header_size);
	if (!acr30u->awaiting)
		return;

	/* After a malformed message, which may have been a notice, the reply may still come. */
	acr30u->awaiting = verdict == ACR30U_MALFORMED && acr30u->command;
	if (!acr30u->command) {
		command_report(reader->slots, COMMAND_SETTLED);
	} else if (verdict == ACR30U_MESSAGE) {
		on_reply(acr30u);
	} else if (verdict == ACR30U_MALFORMED) {
		reader->driver_listener->garbled(reader->slots, "its length or checksum is wrong");
	} else if (++acr30u->refusals <= REFUSALS_MAX) {
		write_message(acr30u);
	} else {
		reader_report(reader, READER_STUCK, "it cannot read our commands");
	}
}

static void on_packet(void *owner, int error, uint8_t *data, size_t size)
{
	struct acr30u *acr30u = owner;
	enum acr30u_verdict verdict;

	if (error == 0)
		error = usb_pipe_read(acr30u->interrupt);
	if (error < 0) {
		reader_transfer_failed(acr30u->reader, error);
		return;
	}
	verdict = acr30u_decode(&acr30u->decoder, data, size);
	if (verdict == ACR30U_INCOMPLETE)
		return;
	on_message(acr30u, verdict);
	explicit_bzero(&acr30u->decoder, sizeof(acr30u->decoder));
}

static void on_written(void *owner, int error, uint8_t *data, size_t size)
{
	struct acr30u *acr30u = owner;

	if (error < 0)
		reader_transfer_failed(acr30u->reader, error);
	else if (acr30u->unsent)
		write_message(acr30u);
}

static int acr30u_open(struct reader *reader)
{
	struct acr30u *acr30u = reader->driver_state;

	acr30u->reader = reader;
	acr30u->selected_type = TYPE_UNKNOWN;
	acr30u->options = OPTIONS_UNKNOWN;
	acr30u->control =
		usb_pipe_new(reader->usb, USB_CONTROL, ACR30U_WIRE_MAX, on_written, acr30u);
	acr30u->interrupt =
		usb_pipe_new(reader->usb, USB_INTERRUPT_IN,
	                     reader->interface->interrupt_in.packet_size, on_packet, acr30u);
	return acr30u->control && acr30u->interrupt ? usb_pipe_read(acr30u->interrupt) : -ENOMEM;
}

/*
 * The ACR30U has no abort command and no sequence number, so a late reply would pass for the next
 * one. No rung can help: either the reply comes, or the reader is reset.
 */
static void acr30u_settle(struct reader *reader, unsigned slot, enum rung rung)
{
	struct acr30u *acr30u = reader->driver_state;

	acr30u->command = NULL;
	acr30u->unsent = false;
	acr30u->selected_type = TYPE_UNKNOWN;
	acr30u->options = OPTIONS_UNKNOWN;
	explicit_bzero(&acr30u->sent, sizeof(acr30u->sent));
}

static bool acr30u_accepts(const struct reader_command *command)
{
	if (command->verb == READER_NATIVE)
		return command->size <= ACR30U_DATA_MAX;
	return command->verb == READER_STATUS || command->verb == READER_POWER_ON ||
	       command->verb == READER_POWER_OFF || command->verb == READER_TRANSFER;
}

const struct driver acr30u_driver = {
	.framing = "acr30u",
	.state_size = sizeof(struct acr30u),
	.accepts = acr30u_accepts,
	.open = acr30u_open,
	.send = acr30u_send,
	.settle = acr30u_settle,
};
