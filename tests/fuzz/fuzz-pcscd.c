/* Any bytes as the requests of a client of slotd-pcscd. The first byte chooses the dialect. */
#include <string.h>

#include "fuzz.h"
#include "message.h"

#define RESULT_SIZE 4

/* A reply repeats its request's body, but for the result and the last byte of a long name. */
static void check_reply(const struct message *message, const uint8_t *body)
{
	uint8_t *reply = malloc(message->body_size);
	size_t size = message->body_size - RESULT_SIZE;
	size_t name_end = offsetof(union body, connect.name) + MAX_READERNAME - 1;
	uint32_t result;

	require(reply);
	message_encode_reply(message, SCARD_E_TIMEOUT, reply);
	for (size_t i = 0; i < size; i++)
		require(reply[i] == body[i] ||
		        (message->command == COMMAND_CONNECT && i == name_end));
	memcpy(&result, reply + size, sizeof(result));
	require(result == (uint32_t)SCARD_E_TIMEOUT);
	free(reply);
}

static void check_message(const struct message *message, const struct dialect *dialect,
                          const uint8_t *bytes)
{
	size_t size = MESSAGE_HEADER_SIZE + message->body_size;
	struct message again;

	require(message->body_size <= MESSAGE_BODY_MAX);
	require(message->payload_size <= MAX_BUFFER_SIZE_EXTENDED);
	require(dialect->minor != 0 || message->command == COMMAND_VERSION ||
	        message->command == COMMAND_CANCEL);
	require(message_decode(&again, dialect, bytes, size - 1) == DECODING_INCOMPLETE);
	if (message->command == COMMAND_CONNECT)
		require(memchr(message->body.connect.name, '\0', MAX_READERNAME));
	if (message->body_size > 0)
		check_reply(message, bytes + MESSAGE_HEADER_SIZE);
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
	struct input input = { data, size };
	struct dialect dialect = { input_take_byte(&input) % (MINOR_LAST + 1), MAX_READERNAME };
	struct message message;

	while (message_decode(&message, &dialect, input.data, input.size) == DECODING_DONE) {
		size_t used = MESSAGE_HEADER_SIZE + message.body_size;

		require(used <= input.size);
		check_message(&message, &dialect, input.data);
		if (message.payload_size > input.size - used)
			break;
		input.data += used + message.payload_size;
		input.size -= used + message.payload_size;
	}
	return 0;
}
