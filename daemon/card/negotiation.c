/* Agrees protocol and rate with a freshly reset card (ISO 7816-3, 6.3 and 9). */
#include "card/negotiation.h"

#include <string.h>

#include "card/rate.h"

#define PPSS 0xFF
#define PPS1_PRESENT 0x10
#define PPS_TIMEOUT_MS 10000
#define BWI_MAX 9
#define FIELD_OFFSET_MAX 0x7F /* of a bError that names a field of the command */

/* Such a reader may run a protocol that its descriptor leaves out, so it is allowed to try. */
static bool reader_does_everything(const struct reader_traits *reader)
{
	return reader->negotiator == NEGOTIATOR_READER && reader->level != LEVEL_TPDU;
}

static bool may_use_pps(const struct card *card)
{
	/* EMV mode sends no PPS, but cannot stop a reader that negotiates by itself. */
	if (card->emv && card->reader->negotiator != NEGOTIATOR_READER)
		return false;
	return !card->atr.specific && !card->fallback.no_pps &&
	       card->reader->negotiator != NEGOTIATOR_NOBODY;
}

static enum protocol choose_protocol(const struct card *card)
{
	unsigned offered =
		may_use_pps(card) ? card->atr.protocols : PROTOCOL_BIT(card->atr.default_protocol);
	unsigned shared = offered & card->reader->protocols;

	if (shared == 0 && reader_does_everything(card->reader))
		shared = offered;
	if (shared & PROTOCOL_BIT(card->wanted_protocol))
		return card->wanted_protocol;
	if (shared & PROTOCOL_BIT(PROTOCOL_T1))
		return PROTOCOL_T1;
	return shared ? PROTOCOL_T0 : PROTOCOL_NONE;
}

bool negotiation_suits_reader(const struct card *card)
{
	return choose_protocol(card) != PROTOCOL_NONE &&
	       (!card->atr.specific || rate_is_supported(card->reader, card->atr.fidi));
}

bool negotiation_is_possible(const struct card *card)
{
	const struct reader_traits *reader = card->reader;

	/* A CCID reader that negotiates by itself may run more rates than it declares. */
	if (reader->negotiator == NEGOTIATOR_READER && !reader->can_stay_slow)
		return choose_protocol(card) != PROTOCOL_NONE;
	return negotiation_suits_reader(card);
}

bool negotiation_stays_slow(const struct card *card)
{
	uint32_t limit = card->reader->rate_limit;

	return card->emv || card->fallback.max_d > 0 ||
	       (limit > 0 && limit < card->reader->max_rate);
}

static bool raises_rate(const struct negotiation *negotiation)
{
	const struct card *card = negotiation->card;

	if (card->reader->can_stay_slow)
		return !card->atr.specific && !negotiation_stays_slow(card) &&
		       card->atr.fidi != DEFAULT_FIDI;
	return negotiation->with_pps && negotiation->fidi != DEFAULT_FIDI;
}

bool negotiation_back_down(const struct negotiation *negotiation)
{
	struct card *card = negotiation->card;

	if (raises_rate(negotiation) && negotiation->refused_outright)
		card->fallback.max_d = 1;
	else if (raises_rate(negotiation))
		card_step_down(card, negotiation->fidi);
	else if (negotiation->state == NEGOTIATION_IFSD && negotiation->t1.request_refused)
		card->fallback.no_ifsd = true;
	else if (negotiation->with_pps)
		card->fallback.no_pps = true;
	else
		return false;
	return true;
}

static bool wants_to_announce_ifsd(const struct card *card)
{
	const struct t1_link *link = &card->power.t1;

	/* S(IFS) runs nothing on the card, so it is a safe test of a raised rate. */
	if (card->power.raised_rate)
		return true;
	/* Some readers would announce more than their own messages hold. */
	if (card->reader->sends_ifsd)
		return link->ifsd < card->reader->max_ifsd && link->ifsd < T1_INFORMATION_MAX;
	return card->emv || t1_link_has_larger_ifsd(link);
}

static enum step finish(struct negotiation *negotiation, struct operation *operation)
{
	struct card *card = negotiation->card;
	const struct reader_traits *reader = card->reader;

	card->power.protocol = negotiation->protocol;
	card->power.fidi = negotiation->fidi;
	card->power.raised_rate = raises_rate(negotiation);
	if (reader->negotiator != NEGOTIATOR_READER &&
	    negotiation->state != NEGOTIATION_ASKING_READER)
		card->power.bit_rate = rate_of(reader, negotiation->fidi);
	if (negotiation->protocol != PROTOCOL_T1 || reader->level != LEVEL_TPDU)
		return STEP_DONE;

	t1_link_init(&card->power.t1, &card->atr, reader);
	card->power.t1.emv = card->emv;
	if (card->fallback.no_ifsd || reader->model->features & MODEL_NO_IFSD) {
		card->power.t1.ifsd = T1_DEFAULT_IFS;
		return STEP_DONE;
	}
	if (!wants_to_announce_ifsd(card))
		return STEP_DONE;
	negotiation->state = NEGOTIATION_IFSD;
	return t1_announce_ifsd(&negotiation->t1, operation, &card->power.t1);
}

static enum step send_pps(struct negotiation *negotiation, struct operation *operation)
{
	uint8_t *pps = negotiation->message;
	uint8_t checksum = 0;
	size_t size = 2;

	pps[0] = PPSS;
	pps[1] = negotiation->protocol == PROTOCOL_T1;
	if (negotiation->fidi != DEFAULT_FIDI) {
		pps[1] |= PPS1_PRESENT;
		pps[size++] = negotiation->fidi;
	}
	for (size_t i = 0; i < size; i++)
		checksum ^= pps[i];
	pps[size++] = checksum;

	negotiation->state = NEGOTIATION_PPS;
	return operation_send(operation, (struct reader_command){
						 .verb = READER_TRANSFER,
						 .data = pps,
						 .size = size,
						 .timeout_ms = PPS_TIMEOUT_MS,
						 .public_head = ALL_PUBLIC,
						 .public_reply_head = ALL_PUBLIC,
					 });
}

/* The structures of CCID 1.1, 6.1.7. */
static enum step send_parameters(struct negotiation *negotiation, struct operation *operation)
{
	const struct atr *atr = &negotiation->card->atr;
	bool t1 = negotiation->protocol == PROTOCOL_T1;
	uint8_t *parameters = negotiation->message;
	uint8_t t1_waiting = atr->t1_waiting;

	if (t1_waiting >> 4 > BWI_MAX)
		t1_waiting = BWI_MAX << 4 | (t1_waiting & 0x0F);
	parameters[0] = negotiation->fidi;
	parameters[1] = (atr->inverse ? 0x02 : 0) | (t1 ? 0x10 | atr->t1_crc : 0);
	parameters[2] = atr->guard_time;
	parameters[3] = t1 ? t1_waiting : atr->t0_waiting;
	parameters[4] = 0; /* The clock is never stopped. */
	parameters[5] = atr->t1_ifsc;
	parameters[6] = 0; /* NAD */

	negotiation->state = NEGOTIATION_PARAMETERS;
	return operation_send(operation, (struct reader_command){
						 .verb = READER_SET_PARAMETERS,
						 .protocol = negotiation->protocol,
						 .data = parameters,
						 .size = t1 ? 7 : 5,
					 });
}

static enum step send_rate(struct negotiation *negotiation, struct operation *operation)
{
	const struct reader_traits *reader = negotiation->card->reader;
	uint32_t rate = rate_of(reader, negotiation->fidi);

	for (unsigned i = 0; i < 4; i++) {
		negotiation->message[i] = reader->clock_khz >> 8 * i;
		negotiation->message[4 + i] = rate >> 8 * i;
	}
	negotiation->state = NEGOTIATION_RATE;
	return operation_send(operation, (struct reader_command){
						 .verb = READER_SET_RATE,
						 .data = negotiation->message,
						 .size = 8,
					 });
}

static enum step ask_reader(struct negotiation *negotiation, struct operation *operation)
{
	negotiation->with_pps = false;
	negotiation->state = NEGOTIATION_ASKING_READER;
	return operation_send(operation, (struct reader_command){ .verb = READER_GET_PARAMETERS });
}

static enum step adopt_readers_choice(struct negotiation *negotiation, struct operation *operation,
                                      enum protocol running)
{
	const struct card *card = negotiation->card;
	unsigned both = PROTOCOL_BIT(PROTOCOL_T0) | PROTOCOL_BIT(PROTOCOL_T1);

	if (running != PROTOCOL_NONE)
		negotiation->protocol = running;
	if (running != PROTOCOL_NONE || (card->atr.protocols & card->reader->protocols) != both)
		return finish(negotiation, operation);
	negotiation->protocol = card->atr.default_protocol;
	return ask_reader(negotiation, operation);
}

enum step negotiation_start(struct negotiation *negotiation, struct operation *operation,
                            struct card *card, enum protocol running)
{
	const struct atr *atr = &card->atr;

	*negotiation = (struct negotiation){
		.card = card,
		.state = NEGOTIATION_PARAMETERS,
		.protocol = choose_protocol(card),
		.fidi = atr->specific ? atr->fidi : DEFAULT_FIDI,
	};

	/* Readers fail SetParameters for a memory card, and there is nothing to set. */
	if (atr_is_memory_card(atr))
		return finish(negotiation, operation);
	if (card->reader->negotiator == NEGOTIATOR_READER)
		return adopt_readers_choice(negotiation, operation, running);

	if (may_use_pps(card)) {
		negotiation->fidi = rate_choose(card->reader, atr->fidi, card->fallback.max_d);
		negotiation->with_pps = negotiation->fidi != DEFAULT_FIDI ||
		                        negotiation->protocol != atr->default_protocol;
	}
	if (negotiation->with_pps && card->reader->negotiator == NEGOTIATOR_HOST)
		return send_pps(negotiation, operation);
	return send_parameters(negotiation, operation);
}

/* 9.3: the card echoes the request, or leaves PPS1 out to stay at the default rate. */
static enum step on_pps(struct negotiation *negotiation, struct operation *operation,
                        const struct reader_reply *in)
{
	uint8_t t = negotiation->protocol == PROTOCOL_T1;
	const uint8_t without_pps1[] = { PPSS, t, PPSS ^ t };

	if (in->failed)
		return operation_fail_reply(operation, in);
	if (in->size == sizeof(without_pps1) && memcmp(in->data, without_pps1, in->size) == 0)
		negotiation->fidi = DEFAULT_FIDI;
	else if (in->size != operation->command.size ||
	         memcmp(in->data, negotiation->message, in->size) != 0)
		return operation_fail(operation, ERROR_CARD_PROTOCOL,
		                      "the card gave a wrong answer to PPS");
	return send_parameters(negotiation, operation);
}

/*
 * Whether the card can be used although SetParameters has failed. It can if the reader, having set
 * itself up from the ATR, already runs the card as we would.
 */
static bool failure_is_harmless(const struct negotiation *negotiation,
                                const struct reader_reply *in)
{
	if (negotiation->with_pps || in->presence == PRESENCE_ABSENT)
		return false;
	if (negotiation->fidi == DEFAULT_FIDI || negotiation->refused_outright)
		return true;
	/* The card kept its specific mode through a warm reset. Nothing else is left to try. */
	return negotiation->card->power.warm && in->presence == PRESENCE_POWERED;
}

static enum step on_parameters(struct negotiation *negotiation, struct operation *operation,
                               const struct reader_reply *in)
{
	const struct reader_traits *reader = negotiation->card->reader;

	negotiation->refused_outright =
		in->failed && in->presence != PRESENCE_ABSENT &&
		in->slot_error <= FIELD_OFFSET_MAX &&
		(in->slot_error != SLOT_ERROR_BAD_DATA || negotiation->fidi == DEFAULT_FIDI);
	/* At an APDU level the reader then runs a protocol of its own choice, which is enough. */
	if (negotiation->refused_outright && reader->level != LEVEL_TPDU)
		return ask_reader(negotiation, operation);
	if (in->failed && !failure_is_harmless(negotiation, in))
		return operation_fail_reply(operation, in);
	if (!in->failed && negotiation->with_pps && reader->negotiator == NEGOTIATOR_PARAMETERS &&
	    in->size > 0 && in->data[0] == DEFAULT_FIDI)
		negotiation->fidi = DEFAULT_FIDI;
	if (!reader->sets_rate && negotiation->fidi != DEFAULT_FIDI)
		return send_rate(negotiation, operation);
	return finish(negotiation, operation);
}

enum step negotiation_step(struct negotiation *negotiation, struct operation *operation,
                           const struct reader_reply *in)
{
	switch (negotiation->state) {
	case NEGOTIATION_ASKING_READER:
		if (!in->failed && in->protocol != PROTOCOL_NONE)
			negotiation->protocol = in->protocol;
		return finish(negotiation, operation);
	case NEGOTIATION_PPS:
		return on_pps(negotiation, operation, in);
	case NEGOTIATION_PARAMETERS:
		return on_parameters(negotiation, operation, in);
	case NEGOTIATION_RATE:
		return in->failed ? operation_fail_reply(operation, in)
		                  : finish(negotiation, operation);
	case NEGOTIATION_IFSD:
		break;
	}
	return t1_step(&negotiation->t1, operation, in);
}
