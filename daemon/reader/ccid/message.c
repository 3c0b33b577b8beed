/* Builds CCID commands and checks replies against them. */
#include "reader/ccid/message.h"

#include <string.h>

#define PC_TO_RDR_ABORT 0x72

enum reply_type {
	DATA_BLOCK = 0x80,
	SLOT_STATUS = 0x81,
	PARAMETERS = 0x82,
	ESCAPE = 0x83,
	DATA_RATE_AND_CLOCK = 0x84,
};

enum command_status {
	COMMAND_DONE,
	COMMAND_FAILED,
	COMMAND_MORE_TIME,
};

static const struct {
	uint8_t command;
	uint8_t reply;
} types[] = {
	[READER_STATUS] = { 0x65, SLOT_STATUS },
	[READER_POWER_ON] = { 0x62, DATA_BLOCK },
	[READER_POWER_OFF] = { 0x63, SLOT_STATUS },
	[READER_TRANSFER] = { 0x6F, DATA_BLOCK },
	[READER_GET_PARAMETERS] = { 0x6C, PARAMETERS },
	[READER_SET_PARAMETERS] = { 0x61, PARAMETERS },
	[READER_RESET_PARAMETERS] = { 0x6D, PARAMETERS },
	[READER_SET_RATE] = { 0x73, DATA_RATE_AND_CLOCK },
	[READER_ESCAPE] = { 0x6B, ESCAPE },
	[READER_SECURE] = { 0x69, DATA_BLOCK },
};

static void write_header(uint8_t *message, uint8_t type, struct ccid_tag tag, size_t size)
{
	const uint8_t header[CCID_HEADER_SIZE] = { type,       size,     size >> 8,   size >> 16,
		                                   size >> 24, tag.slot, tag.sequence };

	memcpy(message, header, sizeof(header));
}

size_t ccid_encode(uint8_t *message, struct ccid_tag tag, const struct reader_command *command)
{
	write_header(message, types[command->verb].command, tag, command->size);
	if (command->verb == READER_POWER_ON) {
		message[7] = command->voltage;
	} else if (command->verb == READER_SET_PARAMETERS) {
		message[7] = command->protocol == PROTOCOL_T1;
	} else if (command->verb == READER_TRANSFER) {
		message[7] = command->wait_factor;
		message[8] = command->chain;
	}
	if (command->size > 0)
		memcpy(message + CCID_HEADER_SIZE, command->data, command->size);
	return CCID_HEADER_SIZE + command->size;
}

size_t ccid_encode_abort(uint8_t *message, struct ccid_tag tag)
{
	write_header(message, PC_TO_RDR_ABORT, tag, 0);
	return CCID_HEADER_SIZE;
}

size_t ccid_count_zeros(const uint8_t *bytes, size_t size)
{
	size_t count = 0;

	while (count < size && bytes[count] == 0)
		count++;
	return count;
}

/* One zero could end a status word that dwLength left out, but no status word is 00 00. */
static bool is_padding(const uint8_t *bytes, size_t size)
{
	return size >= 2 && ccid_count_zeros(bytes, size) == size;
}

static const char *find_defect(const uint8_t *message, size_t size, struct ccid_tag tag)
{
	enum command_status status = message[7] >> 6;
	uint32_t length = read_le32(message + 1);
	size_t received = size - CCID_HEADER_SIZE;

	if (message[5] != tag.slot)
		return "it is for another slot";
	/* A reader may refuse any command with a SlotStatus. */
	if (message[0] != types[tag.verb].reply &&
	    (message[0] != SLOT_STATUS || status == COMMAND_DONE))
		return "it is of the wrong type";
	/* QEMU's reader leaves the length of its Parameters replies at zero. */
	if (length > received ||
	    (length < received && message[0] != PARAMETERS &&
	     !is_padding(message + CCID_HEADER_SIZE + length, received - length)))
		return "its length field does not match its size";
	if (status > COMMAND_MORE_TIME)
		return "its status is a reserved value";
	return NULL;
}

static void read_reply(const uint8_t *message, enum reader_verb verb, struct reader_reply *reply)
{
	static const enum presence presences[] = { PRESENCE_POWERED, PRESENCE_UNPOWERED,
		                                   PRESENCE_ABSENT, PRESENCE_UNKNOWN };

	*reply = (struct reader_reply){
		.failed = message[7] >> 6 == COMMAND_FAILED,
		.slot_error = message[8],
		.presence = verb == READER_ESCAPE ? PRESENCE_UNKNOWN : presences[message[7] & 0x03],
		.data = message + CCID_HEADER_SIZE,
		.size = read_le32(message + 1),
	};
	if (message[0] == DATA_BLOCK)
		reply->chain = message[9];
	if (message[0] == PARAMETERS && message[9] <= 1)
		reply->protocol = message[9] ? PROTOCOL_T1 : PROTOCOL_T0;

	/* Some readers report a missing or unpowered card only in the status bits. */
	if (message[0] == DATA_BLOCK && !reply->failed && reply->size == 0 &&
	    (reply->presence == PRESENCE_ABSENT || reply->presence == PRESENCE_UNPOWERED)) {
		reply->failed = true;
		reply->slot_error = SLOT_ERROR_MUTE;
	}
}

/*
 * A KOBIL reader that cannot make sense of a command refuses it with junk for bSlot and bSeq. Such
 * a refusal names no existing slot, so it cannot belong to an earlier command. A reply that reports
 * success is never accepted in this way.
 */
static bool is_unaddressed_refusal(const uint8_t *message, struct ccid_tag tag)
{
	return message[0] == SLOT_STATUS && message[7] >> 6 == COMMAND_FAILED &&
	       tag.slot_count > 0 && message[5] >= tag.slot_count;
}

enum ccid_verdict ccid_decode(const uint8_t *message, size_t size, struct ccid_tag tag,
                              struct reader_reply *reply, const char **ret_defect)
{
	/* The zero-length packet that ends a message of full packets can arrive by itself. */
	if (size == 0)
		return CCID_NOT_OURS;
	if (size < CCID_HEADER_SIZE) {
		*ret_defect = "it is shorter than a CCID header";
		return CCID_MALFORMED;
	}
	if (is_unaddressed_refusal(message, tag)) {
		*reply = (struct reader_reply){ .failed = true,
			                        .slot_error = message[8],
			                        .data = message + CCID_HEADER_SIZE };
		return CCID_REPLY;
	}
	if (!ccid_tag_takes(tag, message[CCID_SEQUENCE_OFFSET]))
		return CCID_NOT_OURS;
	*ret_defect = find_defect(message, size, tag);
	if (*ret_defect)
		return CCID_MALFORMED;
	if (message[7] >> 6 == COMMAND_MORE_TIME)
		return CCID_MORE_TIME;
	read_reply(message, tag.verb, reply);
	return CCID_REPLY;
}
