/* T=0 has one length byte, P3: case 4 loses its Le, and long data travels in ENVELOPE commands. */
#include "card/t0.h"

#include <string.h>

#define HEADER_SIZE 5
#define DATA_MAX 255
#define ENVELOPE 0xC2

bool t0_can_carry(const struct apdu *apdu)
{
	/* Programs commonly write an Lc of 00 ahead of Le, which is dropped as in case 4. */
	return !apdu->foreign ||
	       (apdu->size == HEADER_SIZE + 1 && apdu->bytes[APDU_HEADER_SIZE] == 0);
}

size_t t0_command_size(const struct apdu *apdu)
{
	return HEADER_SIZE + (apdu->data_size < DATA_MAX ? apdu->data_size : DATA_MAX);
}

static enum step send_command(struct t0_exchange *exchange, struct operation *operation,
                              const uint8_t *header, uint8_t p3, const uint8_t *data, size_t size)
{
	memcpy(exchange->command, header, APDU_HEADER_SIZE);
	exchange->command[APDU_HEADER_SIZE] = p3;
	if (size > 0)
		memcpy(exchange->command + HEADER_SIZE, data, size);
	return operation_send(operation, (struct reader_command){
						 .verb = READER_TRANSFER,
						 .protocol = PROTOCOL_T0,
						 .data = exchange->command,
						 .size = HEADER_SIZE + size,
						 .commits = true,
						 .public_head = HEADER_SIZE,
						 .public_reply_tail = 2,
					 });
}

/* 12.2.7: the whole APDU goes in pieces, and an empty ENVELOPE closes it. */
static enum step send_envelope(struct t0_exchange *exchange, struct operation *operation)
{
	const struct apdu *apdu = exchange->apdu;
	const uint8_t header[] = { apdu_continuation_class(apdu), ENVELOPE, 0, 0 };
	const uint8_t *piece = apdu->bytes + exchange->enveloped;
	size_t rest = apdu->size - exchange->enveloped;
	size_t size = rest < DATA_MAX ? rest : DATA_MAX;

	exchange->enveloping = size > 0;
	exchange->enveloped += size;
	send_command(exchange, operation, header, size, piece, size);
	/* Some cards act as soon as they hold as much as Lc promised. */
	operation->command.commits = apdu->size - exchange->enveloped <= 2;
	return STEP_SEND;
}

enum step t0_send_apdu(struct t0_exchange *exchange, struct operation *operation,
                       const struct apdu *apdu, struct buffer *response)
{
	exchange->apdu = apdu;
	exchange->response = response;
	exchange->enveloping = false;
	exchange->enveloped = 0;
	exchange->received = 0;

	if (apdu->data_size > DATA_MAX)
		return send_envelope(exchange, operation);
	if (apdu->data_size > 0)
		return send_command(exchange, operation, apdu->bytes, apdu->data_size, apdu->data,
		                    apdu->data_size);
	send_command(exchange, operation, apdu->bytes, apdu->expected < 256 ? apdu->expected : 0,
	             NULL, 0);
	operation->command.expects_data = apdu->expected > 0;
	return STEP_SEND;
}

enum step t0_step(struct t0_exchange *exchange, struct operation *operation,
                  const struct reader_reply *in)
{
	if (in->failed)
		return operation_fail_reply(operation, in);
	if (exchange->enveloping && in->size == 2 && in->data[0] == 0x90 && in->data[1] == 0) {
		operation->advances++;
		return send_envelope(exchange, operation);
	}
	if (!apdu_collect(operation, exchange->response, &exchange->received, in->data, in->size))
		return STEP_FAILED;
	return apdu_reply_is_chained(operation, in) ? apdu_fetch_piece(operation) : STEP_DONE;
}
