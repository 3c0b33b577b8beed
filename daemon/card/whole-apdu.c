/*
 * The APDU levels (CCID 1.1, 6.1.4). Commands are chained only at the extended level, but replies
 * at both.
 */
#include "card/whole-apdu.h"

static enum step send_part(struct whole_apdu_exchange *exchange, struct operation *operation)
{
	size_t offset = exchange->sent;
	size_t rest = exchange->apdu->size - offset;
	bool last = rest <= exchange->reader->max_data;
	enum chain opening = last ? CHAIN_WHOLE : CHAIN_FIRST;
	enum chain following = last ? CHAIN_LAST : CHAIN_MIDDLE;

	exchange->sent += last ? rest : exchange->reader->max_data;
	return operation_send(
		operation,
		(struct reader_command){
			.verb = READER_TRANSFER,
			.chain = offset == 0 ? opening : following,
			.data = exchange->apdu->bytes + offset,
			.size = exchange->sent - offset,
			.commits = last,
			.public_head = offset == 0 ? apdu_public_size(exchange->apdu) : 0,
			.public_reply_tail = exchange->apdu->foreign ? 0 : 2,
		});
}

enum step whole_apdu_send(struct whole_apdu_exchange *exchange, struct operation *operation,
                          const struct reader_traits *reader, const struct apdu *apdu,
                          struct buffer *response)
{
	*exchange = (struct whole_apdu_exchange){
		.reader = reader,
		.apdu = apdu,
		.response = response,
	};
	return send_part(exchange, operation);
}

static bool is_expected(const struct whole_apdu_exchange *exchange, enum chain asked,
                        enum chain answered)
{
	if (exchange->sent < exchange->apdu->size)
		return answered == CHAIN_CONTINUE;
	if (asked == CHAIN_CONTINUE)
		return answered == CHAIN_MIDDLE || answered == CHAIN_LAST;
	return answered == CHAIN_WHOLE || answered == CHAIN_FIRST;
}

static enum chain chain_of(const struct whole_apdu_exchange *exchange,
                           const struct operation *operation, const struct reader_reply *in)
{
	bool believed = exchange->reader->level == LEVEL_EXTENDED_APDU ||
	                operation->command.chain == CHAIN_CONTINUE ||
	                apdu_reply_is_chained(operation, in);

	return believed ? in->chain : CHAIN_WHOLE;
}

/* If the reader refuses the message itself, the card has seen nothing and needs no reset. */
static enum step on_failure(const struct whole_apdu_exchange *exchange, struct operation *operation,
                            const struct reader_reply *in)
{
	bool unusual = exchange->apdu->foreign || exchange->apdu->extended;
	bool opening =
		operation->command.chain == CHAIN_WHOLE || operation->command.chain == CHAIN_FIRST;

	operation_fail_reply(operation, in);
	if (unusual && opening && in->slot_error <= SLOT_ERROR_BAD_DATA &&
	    in->presence == PRESENCE_POWERED)
		operation->needs_reset = false;
	return STEP_FAILED;
}

enum step whole_apdu_step(struct whole_apdu_exchange *exchange, struct operation *operation,
                          const struct reader_reply *in)
{
	enum chain chain = chain_of(exchange, operation, in);

	if (in->failed)
		return on_failure(exchange, operation, in);
	if (!is_expected(exchange, operation->command.chain, chain)) {
		operation->needs_reset = true;
		operation->failure.outcome = OUTCOME_UNKNOWN;
		return operation_fail(operation, ERROR_READER,
		                      "the reader broke the chain of a long APDU (%02X)", chain);
	}
	if (chain == CHAIN_CONTINUE || in->size > 0)
		operation->advances++;
	if (chain == CHAIN_CONTINUE)
		return send_part(exchange, operation);

	if (!apdu_collect(operation, exchange->response, &exchange->received, in->data, in->size))
		return STEP_FAILED;
	return chain == CHAIN_WHOLE || chain == CHAIN_LAST ? STEP_DONE
	                                                   : apdu_fetch_piece(operation);
}
