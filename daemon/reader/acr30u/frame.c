/* Encodes ACR30U commands and decodes its messages packet by packet. */
#include "reader/acr30u/frame.h"

#include <string.h>

#define STX 0x02
#define ETX 0x03
#define NAK 0x05
#define HEADER 0x01
#define LONG_LENGTH 0xFF

static uint8_t checksum(const uint8_t *bytes, size_t size)
{
	uint8_t sum = 0;

	for (size_t i = 0; i < size; i++)
		sum ^= bytes[i];
	return sum;
}

void acr30u_build_command(struct acr30u_message *message, uint8_t instruction, const uint8_t *data,
                          size_t size)
{
	uint8_t *at = message->bytes;

	*at++ = HEADER;
	*at++ = instruction;
	if (size >= LONG_LENGTH) {
		*at++ = LONG_LENGTH;
		*at++ = size >> 8;
	}
	*at++ = size;
	message->header_size = at - message->bytes;
	if (size > 0)
		memcpy(at, data, size);
	at[size] = checksum(message->bytes, message->header_size + size);
	message->size = message->header_size + size + 1;
}

size_t acr30u_encode(const struct acr30u_message *message, uint8_t *wire)
{
	static const char digits[] = "0123456789ABCDEF";
	size_t size = 0;

	wire[size++] = STX;
	for (size_t i = 0; i < message->size; i++) {
		wire[size++] = digits[message->bytes[i] >> 4];
		wire[size++] = digits[message->bytes[i] & 0x0F];
	}
	wire[size++] = ETX;
	return size;
}

static void add_digit(struct acr30u_decoder *decoder, uint8_t digit)
{
	uint8_t letter = digit | 0x20;
	size_t index = decoder->digits / 2;
	uint8_t value;

	if (digit >= '0' && digit <= '9')
		value = digit - '0';
	else if (letter >= 'a' && letter <= 'f')
		value = letter - 'a' + 10;
	else
		value = UINT8_MAX;
	if (value > 0x0F || index >= ACR30U_MESSAGE_MAX) {
		decoder->broken = true;
		return;
	}
	if (decoder->digits++ % 2 == 0)
		decoder->message.bytes[index] = value << 4;
	else
		decoder->message.bytes[index] |= value;
}

static enum acr30u_verdict finish(struct acr30u_decoder *decoder)
{
	struct acr30u_message *message = &decoder->message;
	const uint8_t *bytes = message->bytes;

	decoder->inside = false;
	message->size = decoder->digits / 2;
	message->header_size = 0;
	if (decoder->broken || decoder->digits % 2)
		return ACR30U_MALFORMED;
	if (message->size == 2 && bytes[0] == NAK && bytes[1] == NAK)
		return ACR30U_REFUSED;
	if (message->size < 5 || bytes[0] != HEADER || checksum(bytes, message->size) != 0)
		return ACR30U_MALFORMED;

	message->header_size = bytes[3] == LONG_LENGTH ? 6 : 4;
	if (message->size <= message->header_size)
		return ACR30U_MALFORMED;
	decoder->status_word = bytes[1] << 8 | bytes[2];
	decoder->data = bytes + message->header_size;
	decoder->data_size = bytes[3] == LONG_LENGTH ? bytes[4] << 8 | bytes[5] : bytes[3];
	return message->size == message->header_size + decoder->data_size + 1 ? ACR30U_MESSAGE
	                                                                      : ACR30U_MALFORMED;
}

enum acr30u_verdict acr30u_decode(struct acr30u_decoder *decoder, const uint8_t *packet,
                                  size_t size)
{
	/* Whether a refusal is wrapped in STX and ETX on USB is not documented. */
	if (!decoder->inside && size >= 2 && packet[0] == NAK && packet[1] == NAK)
		return ACR30U_REFUSED;

	for (size_t i = 0; i < size; i++) {
		if (packet[i] == STX) {
			decoder->inside = true;
			decoder->broken = false;
			decoder->digits = 0;
		} else if (decoder->inside && packet[i] == ETX) {
			return finish(decoder);
		} else if (decoder->inside) {
			add_digit(decoder, packet[i]);
		}
	}
	return ACR30U_INCOMPLETE;
}
