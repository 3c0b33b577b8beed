/* Picks the transport for an APDU, follows 61 xx and 6C xx, and updates the card's state. */
#include "card/exchange.h"

#include <string.h>

#include "card/emv.h"

#define SW1_MORE_DATA 0x61
#define SW1_WRONG_LE 0x6C
#define SW_UNKNOWN_CLASS 0x6E00
#define GET_RESPONSE 0xC0
#define EMPTY_PARTS_MAX 4
#define KEYPAD_MS 90000

static bool is_for_reader(const struct card *card, const struct apdu *apdu)
{
	return apdu->bytes[0] == CLASS_READER && card->reader->model->features & MODEL_PSEUDO_APDUS;
}

static enum transport transport_for(const struct card *card, const struct apdu *apdu)
{
	if (card->reader->level != LEVEL_TPDU)
		return TRANSPORT_WHOLE_APDU;
	if (card->power.protocol == PROTOCOL_T1 && !is_for_reader(card, apdu))
		return TRANSPORT_T1;
	return TRANSPORT_T0;
}

const char *exchange_check(const struct card *card, const struct apdu *apdu)
{
	static const char too_long[] = "an APDU of this length is not supported by this reader";
	const struct reader_traits *reader = card->reader;

	switch (transport_for(card, apdu)) {
	case TRANSPORT_T0:
		if (!t0_can_carry(apdu))
			return "a command that is no ISO APDU is not supported by this reader "
			       "under T=0";
		return t0_command_size(apdu) > reader->max_data ? too_long : NULL;
	case TRANSPORT_WHOLE_APDU:
		if (reader->level == LEVEL_EXTENDED_APDU)
			return NULL;
		if (apdu->extended && reader->model->features & MODEL_SHORT_APDUS)
			return "extended APDUs are not supported by this reader";
		if (apdu->extended && !apdu->raw)
			return "extended APDUs are not supported by this reader, says its "
			       "descriptor; send it as a raw command to try anyway";
		return apdu->size > reader->max_data ? too_long : NULL;
	case TRANSPORT_T1:
		break;
	}
	return NULL;
}

static enum step start_transport(struct exchange *exchange, struct operation *operation)
{
	struct card *card = exchange->card;
	const struct apdu *apdu = &exchange->apdu;

	exchange->part_start = exchange->response->size;
	switch (exchange->transport) {
	case TRANSPORT_T0:
		return t0_send_apdu(&exchange->t0, operation, apdu, exchange->response);
	case TRANSPORT_T1:
		return t1_send_apdu(&exchange->t1, operation, &card->power.t1, apdu,
		                    exchange->response);
	case TRANSPORT_WHOLE_APDU:
		break;
	}
	return whole_apdu_send(&exchange->whole, operation, card->reader, apdu, exchange->response);
}

/* Until the command goes out, the card is idle, so a timeout need not reset the card. */
static enum step send_apdu(struct exchange *exchange, struct operation *operation)
{
	enum step step = start_transport(exchange, operation);

	operation->in_step = true;
	if (apdu_asks_for_feature(&exchange->apdu))
		operation->command.keypad_ms = KEYPAD_MS;
	return step;
}

static enum step send_get_response(struct exchange *exchange, struct operation *operation,
                                   size_t length)
{
	bool own_class = exchange->card->fallback.gets_response_in_own_class;
	const uint8_t command[] = { exchange->classes[own_class], GET_RESPONSE, 0, 0, length };

	memcpy(exchange->follow_up, command, sizeof(command));
	apdu_parse(&exchange->apdu, exchange->follow_up, sizeof(command));
	exchange->may_correct_le = true;
	exchange->may_fetch_after_warning = false;
	exchange->may_change_class = exchange->classes[0] != exchange->classes[1];
	return send_apdu(exchange, operation);
}

/* 6C xx says that the card did not run the command, so sending it again cannot run it twice. */
static enum step send_with_le(struct exchange *exchange, struct operation *operation, uint8_t le)
{
	size_t size = exchange->apdu.extended ? APDU_HEADER_SIZE + 1 : exchange->apdu.size;

	memmove(exchange->follow_up, exchange->apdu.bytes, size);
	exchange->follow_up[size - 1] = le;
	apdu_parse(&exchange->apdu, exchange->follow_up, size);
	exchange->may_correct_le = false;
	return send_apdu(exchange, operation);
}

/*
 * Some cards take GET RESPONSE only in the command's own class. After 6E 00, the other class is
 * tried. Nothing runs twice, as the card refused the first GET RESPONSE.
 */
static enum step send_in_other_class(struct exchange *exchange, struct operation *operation)
{
	bool *own_class = &exchange->card->fallback.gets_response_in_own_class;
	enum step step;

	*own_class = !*own_class;
	step = send_get_response(exchange, operation, exchange->apdu.expected);
	exchange->may_change_class = false;
	return step;
}

/* SELECT_CARD_TYPE makes the reader reset the card behind our back. */
static void note_reader_command(struct card *card, const struct apdu *apdu, bool accepted)
{
	uint8_t type = apdu->data_size == 1 ? apdu->data[0] : 0xFF;
	uint8_t instruction;

	/* A raw command may end after its class byte. */
	if (apdu->size < 2)
		return;
	instruction = apdu->bytes[1];
	memory_state_note_apdu(&card->power.memory, instruction, type, accepted);
	if (instruction != INS_SELECT_TYPE || !accepted || atr_is_memory_card(&card->atr))
		return;
	if (type == 0x00 || type == 0x0C || type == 0x0D) {
		card->wanted_protocol = type == 0x0C   ? PROTOCOL_T0
		                        : type == 0x0D ? PROTOCOL_T1
		                                       : PROTOCOL_NONE;
		card->power.restart_wanted = true;
	}
}

/* In T=0, SW1 is 6X or 9X (ISO 7816-3, 10.3.3). Anything else is data that was cut short. */
static bool ends_in_status_word(const struct exchange *exchange)
{
	const struct buffer *response = exchange->response;
	unsigned group;

	if (response->size - exchange->part_start < 2)
		return false;
	if (exchange->transport != TRANSPORT_T0 || exchange->apdu.bytes[0] == CLASS_READER)
		return true;
	group = response->data[response->size - 2] >> 4;
	return group == 0x6 || group == 0x9;
}

static enum step follow_status(struct exchange *exchange, struct operation *operation,
                               uint16_t status, size_t received)
{
	struct buffer *response = exchange->response;
	bool empty = response->size - exchange->part_start == 2;
	uint8_t sw1 = status >> 8, sw2 = status;

	if (sw1 == SW1_WRONG_LE && exchange->may_correct_le) {
		buffer_truncate(response, exchange->part_start);
		return send_with_le(exchange, operation, sw2);
	}
	if (status == SW_UNKNOWN_CLASS && exchange->may_change_class) {
		buffer_truncate(response, exchange->part_start);
		return send_in_other_class(exchange, operation);
	}
	if (exchange->may_fetch_after_warning && empty && emv_status_hides_response(status)) {
		exchange->warning = status;
		buffer_truncate(response, exchange->part_start);
		return send_get_response(exchange, operation, 0);
	}
	exchange->empty_parts = empty ? exchange->empty_parts + 1 : 0;
	if (sw1 == SW1_MORE_DATA && received < exchange->wanted &&
	    exchange->empty_parts <= EMPTY_PARTS_MAX) {
		size_t offered = sw2 ? sw2 : 256;
		size_t missing = exchange->wanted - received;

		operation->advances++;
		buffer_truncate(response, response->size - 2);
		return send_get_response(exchange, operation,
		                         offered < missing ? offered : missing);
	}
	if (exchange->warning) {
		response->data[response->size - 2] = exchange->warning >> 8;
		response->data[response->size - 1] = exchange->warning;
	}
	return STEP_DONE;
}

static enum step on_response(struct exchange *exchange, struct operation *operation)
{
	struct buffer *response = exchange->response;
	size_t received;
	uint16_t status;

	/* Native commands, such as DESFire's, are answered with a single status byte. */
	if (exchange->apdu.raw && exchange->transport != TRANSPORT_T0 &&
	    response->size - exchange->part_start == 1) {
		exchange->card->power.answered = true;
		return STEP_DONE;
	}
	if (!ends_in_status_word(exchange)) {
		operation->needs_reset = true;
		return operation_fail(operation, ERROR_READER,
		                      "the reader reported success but gave no status word");
	}
	status = response->data[response->size - 2] << 8 | response->data[response->size - 1];
	received = response->size - 2 - exchange->response_start;
	if (received > APDU_RESPONSE_MAX - 2)
		return operation_fail(operation, ERROR_CARD_PROTOCOL,
		                      "the card's response is longer than 65536 bytes");

	if (is_for_reader(exchange->card, &exchange->apdu))
		note_reader_command(exchange->card, &exchange->apdu, status >> 8 == 0x90);
	else
		exchange->card->power.answered = true;
	return follow_status(exchange, operation, status, received);
}

static void choose_classes(struct exchange *exchange)
{
	const struct card *card = exchange->card;
	uint8_t class = exchange->apdu.bytes[0];

	exchange->classes[0] = apdu_continuation_class(&exchange->apdu);
	exchange->classes[1] = class;
	if (class != CLASS_READER && (card->emv || card->atr.only_class))
		memset(exchange->classes, card->emv ? 0x00 : card->atr.only_class, 2);
}

enum step exchange_start(struct exchange *exchange, struct operation *operation, struct card *card,
                         const struct apdu *apdu, bool follow, struct buffer *response)
{
	enum transport transport = transport_for(card, apdu);
	bool is_case_4 = apdu->expected > 0 && apdu->data_size > 0;
	bool le_is_sent = apdu->expected > 0 && !(transport == TRANSPORT_T0 && is_case_4);

	*exchange = (struct exchange){
		.card = card,
		.apdu = *apdu,
		.response = response,
		.response_start = response->size,
		.transport = transport,
		.may_correct_le = follow && le_is_sent && !(apdu->extended && is_case_4),
		.may_fetch_after_warning = follow && is_case_4 && card->emv &&
		                           card->power.protocol == PROTOCOL_T0 &&
		                           apdu->bytes[0] != CLASS_READER,
	};
	/* The last two bytes of the reply to a native command are data, whatever they look like. */
	if (follow && (!apdu->foreign || transport == TRANSPORT_T0))
		exchange->wanted = APDU_RESPONSE_MAX - 2;
	/* ISO 7816-3, 12.2.6 and 12.2.8: in T=0, GET RESPONSE is how a long response travels. */
	if (!follow && transport == TRANSPORT_T0 && apdu->extended)
		exchange->wanted = apdu->expected;
	choose_classes(exchange);

	if (apdu_presents_secret(apdu)) {
		card->power.secret_presented = true;
		card->power.presentations++;
	}
	return send_apdu(exchange, operation);
}

static enum step transport_step(struct exchange *exchange, struct operation *operation,
                                const struct reader_reply *in)
{
	switch (exchange->transport) {
	case TRANSPORT_T0:
		return t0_step(&exchange->t0, operation, in);
	case TRANSPORT_T1:
		return t1_step(&exchange->t1, operation, in);
	case TRANSPORT_WHOLE_APDU:
		break;
	}
	return whole_apdu_step(&exchange->whole, operation, in);
}

static enum step explain_failure(struct exchange *exchange, struct operation *operation)
{
	struct card *card = exchange->card;
	enum error code = operation->failure.code;

	if (code == ERROR_CARD_MUTE && atr_is_memory_card(&card->atr) &&
	    exchange->apdu.bytes[0] != CLASS_READER) {
		operation->needs_reset = false;
		return operation_fail(
			operation, code,
			"the card does not answer APDUs: it seems to be a memory card, "
			"so use the memory commands");
	}
	/*
	 * The card may have agreed to a rate that it, or the wiring, cannot keep. The command is
	 * not repeated at the lower rate, because the card may have run it.
	 */
	if ((code == ERROR_CARD_MUTE || code == ERROR_CARD_PROTOCOL) && card->power.raised_rate &&
	    !card->power.answered) {
		card_step_down(card, card->power.fidi);
		card->fallback.rate_test = RATE_TEST_DUE;
		card->suspect = card->atr;
		operation->needs_reset = true;
		return operation_fail(operation, code,
		                      "%s; the card is reset, and goes on at the default rate "
		                      "unless one in between works",
		                      operation->failure.message);
	}
	return STEP_FAILED;
}

enum step exchange_step(struct exchange *exchange, struct operation *operation,
                        const struct reader_reply *in)
{
	enum step step = transport_step(exchange, operation, in);

	if (step == STEP_DONE)
		return on_response(exchange, operation);
	return step == STEP_FAILED ? explain_failure(exchange, operation) : step;
}
