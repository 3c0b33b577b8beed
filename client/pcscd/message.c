/* Checks and decodes requests, and encodes their replies. */
#include "message.h"

#include <stdbool.h>
#include <string.h>

#define RESULT_SIZE sizeof(uint32_t)
#define BODY_SIZE(member) (sizeof(((union body *)NULL)->member) + RESULT_SIZE)
#define OLD_WAIT_SIZE 8
#define SHORT_CONNECT_SIZE (BODY_SIZE(connect) - (MAX_READERNAME - SHORT_NAME_SIZE))
#define SHORT_NAME_END (offsetof(union body, connect.name) + SHORT_NAME_SIZE)
#define CONNECT_TERMS offsetof(union body, connect.share_mode)
#define CONNECT_TERMS_SIZE (BODY_SIZE(connect) - RESULT_SIZE - CONNECT_TERMS)

/* Whether the dialect has the command, with a body of this size. */
static bool is_known(const struct dialect *dialect, uint32_t command, uint32_t size)
{
	/* A connection that is opened to cancel another's wait has no handshake. */
	if (dialect->minor == 0 && command != COMMAND_VERSION && command != COMMAND_CANCEL)
		return false;
	switch (command) {
	case COMMAND_VERSION:
		return size == BODY_SIZE(version);
	case COMMAND_ESTABLISH:
		return size == BODY_SIZE(establish);
	case COMMAND_RELEASE:
	case COMMAND_CANCEL:
	case COMMAND_BEGIN:
	case COMMAND_STATUS:
		return size == BODY_SIZE(card);
	case COMMAND_CONNECT:
		return size == BODY_SIZE(connect) ||
		       (size == SHORT_CONNECT_SIZE && dialect->minor == MINOR_FIRST);
	case COMMAND_RECONNECT:
		return size == BODY_SIZE(reconnect);
	case COMMAND_DISCONNECT:
	case COMMAND_END:
		return size == BODY_SIZE(dispose);
	case COMMAND_TRANSMIT:
		return size == BODY_SIZE(transmit);
	case COMMAND_CONTROL:
		return size == BODY_SIZE(control);
	case COMMAND_GET_ATTRIBUTE:
	case COMMAND_SET_ATTRIBUTE:
		return size == BODY_SIZE(attribute);
	case COMMAND_TABLE:
		return size == 0;
	case COMMAND_WAIT:
	case COMMAND_STOP_WAITING:
		return size == (dialect->minor < MINOR_TABLE_WITH_WAIT ? OLD_WAIT_SIZE : 0);
	case COMMAND_READER_EVENTS:
		return size == 0 && dialect->minor >= MINOR_READER_EVENTS;
	case COMMAND_TABLE_LENGTH:
	case COMMAND_LONG_TABLE:
		return size == 0 && dialect->minor >= MINOR_LONG_TABLE;
	default:
		return false;
	}
}

static bool has_short_name(const struct message *message)
{
	return message->command == COMMAND_CONNECT && message->body_size == SHORT_CONNECT_SIZE;
}

static void decode_body(struct message *message, const uint8_t *bytes)
{
	uint8_t *body = (uint8_t *)&message->body;

	if (has_short_name(message)) {
		memcpy(body, bytes, SHORT_NAME_END);
		memcpy(body + CONNECT_TERMS, bytes + SHORT_NAME_END, CONNECT_TERMS_SIZE);
	} else if (message->body_size > 0) {
		memcpy(body, bytes, message->body_size - RESULT_SIZE);
	}
}

static bool check_body(struct message *message)
{
	union body *body = &message->body;

	switch (message->command) {
	case COMMAND_CONNECT:
		body->connect.name[MAX_READERNAME - 1] = '\0';
		break;
	case COMMAND_TRANSMIT:
		message->payload_size = body->transmit.send_size;
		break;
	case COMMAND_CONTROL:
		message->payload_size = body->control.send_size;
		break;
	case COMMAND_SET_ATTRIBUTE:
		return body->attribute.size <= MAX_BUFFER_SIZE;
	default:
		break;
	}
	return message->payload_size <= MAX_BUFFER_SIZE_EXTENDED;
}

enum decoding message_decode(struct message *message, const struct dialect *dialect,
                             const uint8_t *bytes, size_t size)
{
	struct {
		uint32_t size, command;
	} header;

	if (size < sizeof(header))
		return DECODING_INCOMPLETE;
	memcpy(&header, bytes, sizeof(header));
	if (!is_known(dialect, header.command, header.size))
		return DECODING_MALFORMED;
	if (size - sizeof(header) < header.size)
		return DECODING_INCOMPLETE;
	memset(message, 0, sizeof(*message));
	message->command = (enum command)header.command;
	message->body_size = header.size;
	decode_body(message, bytes + sizeof(header));
	return check_body(message) ? DECODING_DONE : DECODING_MALFORMED;
}

void message_encode_reply(const struct message *message, LONG result, uint8_t *bytes)
{
	const uint8_t *body = (const uint8_t *)&message->body;
	size_t size = message->body_size - RESULT_SIZE;

	if (has_short_name(message)) {
		memcpy(bytes, body, SHORT_NAME_END);
		memcpy(bytes + SHORT_NAME_END, body + CONNECT_TERMS, CONNECT_TERMS_SIZE);
	} else {
		memcpy(bytes, body, size);
	}
	memcpy(bytes + size, &(uint32_t){ (uint32_t)result }, RESULT_SIZE);
}
