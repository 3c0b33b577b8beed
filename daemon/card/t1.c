/*
 * T=1 with the error handling of ISO 7816-3, 11.6.3.
 *
 * A block is tried three times, and then the link is resynchronised. The standard would start the
 * APDU again after that. We fail instead, because the card may have run it. Under EMV's rules
 * the third failure ends the session at once.
 */
#include "card/t1.h"

#include <string.h>

#include "card/emv.h"

#define ATTEMPTS_MAX 3
#define SUPERVISORY_TIMEOUT_MS 10000

struct block {
	uint8_t pcb;
	uint8_t size;
	const uint8_t *information;
};

static size_t smaller(size_t a, size_t b)
{
	return a < b ? a : b;
}

static size_t epilogue_size(const struct t1_link *link)
{
	return link->crc ? 2 : 1;
}

void t1_link_init(struct t1_link *link, const struct atr *atr, const struct reader_traits *reader)
{
	*link = (struct t1_link){
		.crc = atr->t1_crc,
		.initial_ifsc = atr->t1_ifsc,
		.ifsc = atr->t1_ifsc,
	};
	link->reader_max = smaller(reader->max_block - T1_PROLOGUE_SIZE - epilogue_size(link),
	                           T1_INFORMATION_MAX);
	link->ifsd =
		smaller(reader->max_ifsd ? reader->max_ifsd : T1_DEFAULT_IFS, link->reader_max);
}

bool t1_link_has_larger_ifsd(const struct t1_link *link)
{
	return link->ifsd > T1_DEFAULT_IFS;
}

static enum step send_block(struct t1_exchange *exchange, struct operation *operation, uint8_t pcb,
                            const uint8_t *information, size_t size)
{
	uint8_t *block = exchange->block;

	block[0] = 0; /* NAD */
	block[1] = pcb;
	block[2] = size;
	if (size > 0)
		memcpy(block + T1_PROLOGUE_SIZE, information, size);
	size += T1_PROLOGUE_SIZE;
	t1_compute_epilogue(exchange->link->crc, block, size, block + size);
	return operation_send(
		operation, (struct reader_command){
				   .verb = READER_TRANSFER,
				   .protocol = PROTOCOL_T1,
				   .data = block,
				   .size = size + epilogue_size(exchange->link),
				   .public_head = pcb & PCB_R_BLOCK ? ALL_PUBLIC : T1_PROLOGUE_SIZE,
				   .public_reply_head = T1_PROLOGUE_SIZE,
				   .mask_reply = exchange->foreign ? NULL : t1_mask_reply,
			   });
}

static bool is_chaining(const struct t1_exchange *exchange)
{
	return exchange->chunk_size < exchange->unsent_size;
}

static enum step send_information(struct t1_exchange *exchange, struct operation *operation)
{
	const struct t1_link *link = exchange->link;

	exchange->chunk_size =
		smaller(exchange->unsent_size, smaller(link->ifsc, link->reader_max));
	send_block(exchange, operation,
	           (link->send_number ? PCB_I_NUMBER : 0) |
	                   (is_chaining(exchange) ? PCB_I_MORE : 0),
	           exchange->unsent, exchange->chunk_size);
	operation->command.commits = !is_chaining(exchange);
	operation->command.public_head += smaller(exchange->unsent_public, exchange->chunk_size);
	return STEP_SEND;
}

static enum step send_ready(struct t1_exchange *exchange, struct operation *operation,
                            uint8_t error)
{
	uint8_t last = exchange->block[1];

	/* EMV, 9.2.5.1: an R-block that drew no valid answer goes again as it was. */
	if (exchange->link->emv && exchange->errors > 0 && (last & PCB_S_BLOCK) == PCB_R_BLOCK)
		return send_block(exchange, operation, last, NULL, 0);
	return send_block(exchange, operation,
	                  PCB_R_BLOCK | (exchange->link->receive_number ? PCB_R_NUMBER : 0) | error,
	                  NULL, 0);
}

static enum step send_request(struct t1_exchange *exchange, struct operation *operation)
{
	if (exchange->phase == T1_ANNOUNCING_IFSD)
		send_block(exchange, operation, PCB_S_IFS, &exchange->link->ifsd, 1);
	else
		send_block(exchange, operation, PCB_S_RESYNCH, NULL, 0);
	operation->command.timeout_ms = SUPERVISORY_TIMEOUT_MS;
	return STEP_SEND;
}

static bool awaits_response(const struct t1_exchange *exchange)
{
	return exchange->phase == T1_ANNOUNCING_IFSD || exchange->phase == T1_RESYNCHRONISING;
}

static void enter(struct t1_exchange *exchange, enum t1_phase phase)
{
	exchange->phase = phase;
	exchange->errors = 0;
}

static void move_on(struct t1_exchange *exchange, struct operation *operation, enum t1_phase phase)
{
	enter(exchange, phase);
	exchange->slot_error = SLOT_ERROR_MUTE;
	operation->advances++;
}

static enum step give_up(struct t1_exchange *exchange, struct operation *operation)
{
	operation->needs_reset = true;
	if (exchange->slot_error)
		return operation_fail_reply(operation, &(struct reader_reply){
							       .failed = true,
							       .slot_error = exchange->slot_error,
						       });
	return operation_fail(
		operation, ERROR_CARD_PROTOCOL,
		"the card's T=1 blocks are garbled or out of order; clean its contacts");
}

/* Counts an error. After the last attempt, returns false with the caller's result in *step. */
static bool may_retry(struct t1_exchange *exchange, struct operation *operation, enum step *step)
{
	if (++exchange->errors < ATTEMPTS_MAX)
		return true;
	if (awaits_response(exchange) || exchange->link->emv) {
		*step = give_up(exchange, operation);
	} else {
		enter(exchange, T1_RESYNCHRONISING);
		*step = send_request(exchange, operation);
	}
	return false;
}

/* Rules 7.1 to 7.3. */
static enum step on_bad_block(struct t1_exchange *exchange, struct operation *operation,
                              uint8_t error)
{
	enum step step;

	if (!may_retry(exchange, operation, &step))
		return step;
	if (awaits_response(exchange))
		return send_request(exchange, operation);
	return send_ready(exchange, operation, error);
}

static enum step on_information(struct t1_exchange *exchange, struct operation *operation,
                                const struct block *block)
{
	struct t1_link *link = exchange->link;
	bool expected = exchange->phase == T1_RECEIVING ||
	                (exchange->phase == T1_SENDING && !is_chaining(exchange));

	if (!expected || (link->emv && block->pcb & PCB_I_RESERVED) ||
	    (bool)(block->pcb & PCB_I_NUMBER) != link->receive_number)
		return on_bad_block(exchange, operation, PCB_R_OTHER_ERROR);

	if (exchange->phase == T1_SENDING)
		link->send_number = !link->send_number;
	link->receive_number = !link->receive_number;
	/* An endless chain of empty blocks is no progress. */
	if (block->size > 0)
		move_on(exchange, operation, T1_RECEIVING);
	else
		enter(exchange, T1_RECEIVING);

	if (!apdu_collect(operation, exchange->response, &exchange->received, block->information,
	                  block->size))
		return STEP_FAILED;
	return block->pcb & PCB_I_MORE ? send_ready(exchange, operation, 0) : STEP_DONE;
}

/*
 * The card asks for the PIN's block again, so it has not run the command. We cannot repeat the
 * block, because only the reader knew the PIN.
 */
static enum step on_pin_block_lost(struct operation *operation)
{
	operation->failure.outcome = OUTCOME_NOT_SENT;
	return operation_fail(operation, ERROR_CARD_PROTOCOL,
	                      "the PIN did not reach the card intact; enter it again");
}

static enum step on_ready(struct t1_exchange *exchange, struct operation *operation,
                          const struct block *block)
{
	struct t1_link *link = exchange->link;
	bool wants_next = (bool)(block->pcb & PCB_R_NUMBER) != link->send_number;
	enum step step;

	exchange->request_refused |= awaits_response(exchange);
	if (block->size > 0 || block->pcb & PCB_R_RESERVED || awaits_response(exchange))
		return on_bad_block(exchange, operation, PCB_R_OTHER_ERROR);

	if (exchange->phase == T1_SENDING && wants_next && is_chaining(exchange)) {
		link->send_number = !link->send_number;
		exchange->unsent += exchange->chunk_size;
		exchange->unsent_size -= exchange->chunk_size;
		exchange->unsent_public -= smaller(exchange->unsent_public, exchange->chunk_size);
		move_on(exchange, operation, T1_SENDING);
		return send_information(exchange, operation);
	}
	if (exchange->phase == T1_SENDING && !wants_next && !exchange->unsent)
		return on_pin_block_lost(operation);
	if (!may_retry(exchange, operation, &step))
		return step;
	if (exchange->phase == T1_SENDING && !wants_next)
		return send_information(exchange, operation);
	return send_ready(exchange, operation, 0);
}

/* The link works again, but the APDU is lost. */
static enum step on_recovered(struct operation *operation)
{
	return operation_fail(operation, ERROR_CARD_PROTOCOL,
	                      "the T=1 exchange broke down and had to be resynchronised; "
	                      "clean the card's contacts");
}

static enum step on_resynchronised(struct t1_exchange *exchange, struct operation *operation)
{
	struct t1_link *link = exchange->link;

	link->send_number = false;
	link->receive_number = false;
	link->ifsc = link->initial_ifsc;
	exchange->resynchronised = true;
	if (!t1_link_has_larger_ifsd(link))
		return on_recovered(operation);
	enter(exchange, T1_ANNOUNCING_IFSD);
	return send_request(exchange, operation);
}

static enum step on_supervisory(struct t1_exchange *exchange, struct operation *operation,
                                const struct block *block)
{
	uint8_t value = block->size == 1 ? block->information[0] : 0;

	/* Rule 7.3: only the response may follow a request, so no card can stall a power-up. */
	if (awaits_response(exchange) && !(block->pcb & PCB_S_RESPONSE))
		return on_bad_block(exchange, operation, PCB_R_OTHER_ERROR);
	if (block->pcb == PCB_S_WTX && block->size == 1) {
		/* Only errors in succession count (rule 7.4), however long the card works. */
		exchange->errors = 0;
		exchange->slot_error = SLOT_ERROR_MUTE;
		operation->time_requests++;
		send_block(exchange, operation, PCB_S_WTX | PCB_S_RESPONSE, &value, 1);
		operation->command.wait_factor = value;
		return STEP_SEND;
	}
	if (block->pcb == PCB_S_IFS && (exchange->link->emv ? emv_allows_ifsc(value) : value > 0)) {
		exchange->link->ifsc = smaller(value, T1_INFORMATION_MAX);
		exchange->slot_error = SLOT_ERROR_MUTE;
		return send_block(exchange, operation, PCB_S_IFS | PCB_S_RESPONSE, &value, 1);
	}
	if (block->pcb == PCB_S_ABORT && block->size == 0) {
		operation->needs_reset = true;
		return operation_fail(operation, ERROR_CARD_PROTOCOL,
		                      "the card aborted the exchange");
	}
	if (block->pcb == (PCB_S_IFS | PCB_S_RESPONSE) && exchange->phase == T1_ANNOUNCING_IFSD &&
	    value == exchange->link->ifsd)
		return exchange->resynchronised ? on_recovered(operation) : STEP_DONE;
	if (block->pcb == (PCB_S_RESYNCH | PCB_S_RESPONSE) &&
	    exchange->phase == T1_RESYNCHRONISING && block->size == 0)
		return on_resynchronised(exchange, operation);
	return on_bad_block(exchange, operation, PCB_R_OTHER_ERROR);
}

static enum step on_reader_error(struct t1_exchange *exchange, struct operation *operation,
                                 const struct reader_reply *in)
{
	bool on_the_line = in->slot_error == SLOT_ERROR_MUTE ||
	                   in->slot_error == SLOT_ERROR_PARITY ||
	                   in->slot_error == SLOT_ERROR_OVERRUN;

	if (!on_the_line || in->presence == PRESENCE_ABSENT || in->presence == PRESENCE_UNPOWERED)
		return operation_fail_reply(operation, in);
	if (in->slot_error != SLOT_ERROR_MUTE)
		exchange->slot_error = in->slot_error;
	return on_bad_block(exchange, operation,
	                    in->slot_error == SLOT_ERROR_PARITY ? PCB_R_CHECKSUM_ERROR
	                                                        : PCB_R_OTHER_ERROR);
}

/* The size of the block that the prologue announces, or 0 if the prologue is short or invalid. */
static size_t block_size(const struct t1_link *link, const uint8_t *bytes, size_t size)
{
	if (size < T1_PROLOGUE_SIZE || bytes[2] > T1_INFORMATION_MAX)
		return 0;
	return T1_PROLOGUE_SIZE + bytes[2] + epilogue_size(link);
}

/* Bytes behind the block are dropped, as some readers add them. */
static enum step on_block(struct t1_exchange *exchange, struct operation *operation,
                          const uint8_t *bytes, size_t received)
{
	size_t size = block_size(exchange->link, bytes, received);
	struct block block;

	exchange->slot_error = 0;
	if (size == 0 || size > received)
		return on_bad_block(exchange, operation, PCB_R_OTHER_ERROR);
	if (!t1_block_is_intact(bytes, size, epilogue_size(exchange->link)))
		return on_bad_block(exchange, operation, PCB_R_CHECKSUM_ERROR);

	block = (struct block){ bytes[1], bytes[2], bytes + T1_PROLOGUE_SIZE };
	if ((block.pcb & PCB_S_BLOCK) == PCB_S_BLOCK)
		return on_supervisory(exchange, operation, &block);
	if (block.pcb & PCB_R_BLOCK)
		return on_ready(exchange, operation, &block);
	return on_information(exchange, operation, &block);
}

enum step t1_step(struct t1_exchange *exchange, struct operation *operation,
                  const struct reader_reply *in)
{
	size_t offset = operation->command.chain == CHAIN_CONTINUE ? exchange->pieces_size : 0;
	size_t size = smaller(in->size, sizeof(exchange->pieces) - offset);

	if (in->failed)
		return on_reader_error(exchange, operation, in);
	if (size > 0)
		memcpy(exchange->pieces + offset, in->data, size);
	exchange->pieces_size = offset + size;
	if (size > 0 && apdu_reply_is_chained(operation, in) &&
	    exchange->pieces_size < block_size(exchange->link, exchange->pieces, offset + size))
		return apdu_fetch_piece(operation);
	return on_block(exchange, operation, exchange->pieces, exchange->pieces_size);
}

enum step t1_announce_ifsd(struct t1_exchange *exchange, struct operation *operation,
                           struct t1_link *link)
{
	*exchange = (struct t1_exchange){
		.link = link,
		.phase = T1_ANNOUNCING_IFSD,
		.slot_error = SLOT_ERROR_MUTE,
	};
	return send_request(exchange, operation);
}

void t1_prepare_for_pin_pad(struct t1_exchange *exchange, struct t1_link *link, uint8_t size,
                            struct buffer *response, uint8_t prologue[T1_PROLOGUE_SIZE])
{
	*exchange = (struct t1_exchange){
		.link = link,
		.phase = T1_SENDING,
		.response = response,
		.slot_error = SLOT_ERROR_MUTE,
	};
	prologue[0] = 0; /* NAD */
	prologue[1] = link->send_number ? PCB_I_NUMBER : 0;
	prologue[2] = size;
}

enum step t1_send_apdu(struct t1_exchange *exchange, struct operation *operation,
                       struct t1_link *link, const struct apdu *apdu, struct buffer *response)
{
	*exchange = (struct t1_exchange){
		.link = link,
		.phase = T1_SENDING,
		.unsent = apdu->bytes,
		.unsent_size = apdu->size,
		.unsent_public = apdu_public_size(apdu),
		.foreign = apdu->foreign,
		.response = response,
		.slot_error = SLOT_ERROR_MUTE,
	};
	return send_information(exchange, operation);
}
