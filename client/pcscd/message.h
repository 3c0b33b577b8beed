/*
 * The messages on pcscd's socket, in protocols 4.2 to 4.6. A request is a header, a body and
 * perhaps a payload. Its reply is the same body with the outputs filled in. All numbers are in the
 * host's byte order.
 */
#pragma once

#include <stddef.h>
#include <stdint.h>

#include "abi.h"

#define PROTOCOL_MAJOR 4
#define MINOR_FIRST 2
#define MINOR_TABLE_WITH_WAIT 4 /* Waits lose their bodies, and are answered with the table. */
#define MINOR_READER_EVENTS 5
#define MINOR_LONG_TABLE 6 /* The table has any length, and is fetched apart from the wait. */
#define MINOR_LAST 6

/* The size of reader names in pcsc-lite 1.6.5 to 1.8.3. They speak protocol 4.2, as 1.8.4 does. */
#define SHORT_NAME_SIZE 100
#define MESSAGE_HEADER_SIZE 8

enum command {
	COMMAND_ESTABLISH = 0x01,
	COMMAND_RELEASE = 0x02,
	COMMAND_CONNECT = 0x04,
	COMMAND_RECONNECT = 0x05,
	COMMAND_DISCONNECT = 0x06,
	COMMAND_BEGIN = 0x07,
	COMMAND_END = 0x08,
	COMMAND_TRANSMIT = 0x09,
	COMMAND_CONTROL = 0x0A,
	COMMAND_STATUS = 0x0B,
	COMMAND_CANCEL = 0x0D,
	COMMAND_GET_ATTRIBUTE = 0x0F,
	COMMAND_SET_ATTRIBUTE = 0x10,
	COMMAND_VERSION = 0x11,
	COMMAND_TABLE = 0x12,
	COMMAND_WAIT = 0x13,
	COMMAND_STOP_WAITING = 0x14,
	COMMAND_READER_EVENTS = 0x15,
	COMMAND_TABLE_LENGTH = 0x16,
	COMMAND_LONG_TABLE = 0x17,
};

struct dialect {
	uint32_t minor; /* 0 before the handshake. */
	size_t name_size;
};

/* The bodies, without the result code that ends each of them. */
union body {
	uint32_t context; /* Release, Cancel, and the first word of Connect. */
	uint32_t card;    /* The first word of every command on a card. */
	struct {
		uint32_t major, minor;
	} version;
	struct {
		uint32_t scope, context;
	} establish;
	struct {
		uint32_t context;
		char name[MAX_READERNAME]; /* Always terminated. */
		uint32_t share_mode, protocols, card, protocol;
	} connect;
	struct {
		uint32_t card, share_mode, protocols, disposition, protocol;
	} reconnect;
	struct {
		uint32_t card, disposition;
	} dispose; /* Disconnect and End. */
	struct {
		uint32_t card, send_protocol, send_header_size, send_size;
		uint32_t receive_protocol, receive_header_size, receive_size;
	} transmit;
	struct {
		uint32_t card, code, send_size, capacity, receive_size;
	} control;
	struct {
		uint32_t card, code;
		uint8_t value[MAX_BUFFER_SIZE];
		uint32_t size;
	} attribute;
};

#define MESSAGE_BODY_MAX (sizeof(union body) + sizeof(uint32_t))

struct message {
	enum command command;
	union body body;
	size_t body_size;    /* On the wire. */
	size_t payload_size; /* At most MAX_BUFFER_SIZE_EXTENDED. */
};

enum decoding {
	DECODING_INCOMPLETE,
	DECODING_MALFORMED,
	DECODING_DONE, /* The header and the body are decoded. The caller reads the payload. */
};

enum decoding message_decode(struct message *message, const struct dialect *dialect,
                             const uint8_t *bytes, size_t size);

/* Writes message->body_size bytes, which must not be 0. */
void message_encode_reply(const struct message *message, LONG result, uint8_t *bytes);
