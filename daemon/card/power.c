/*
 * Activation and class selection (ISO 7816-3, 6.2). It recovers from:
 * - a card of another voltage class: each voltage is tried, and the ATR's class is obeyed;
 * - a card or reader that fails its first power-on: all voltages get a second round;
 * - a specific mode that the reader cannot run, or fails at: a warm reset may bring another ATR;
 * - a failed PPS, or silence at the agreed rate: the card starts again one rate lower, down to the
 *   default one, and after that without PPS. In EMV mode, the only recovery is one warm reset after
 *   a bad ATR. A card that cannot be used is left unpowered.
 */
#include "card/power.h"

#include "base/list.h"
#include "card/emv.h"
#include "card/rate.h"

/* 6.2.4: the contacts stay dead for at least 10 ms. */
#define OFF_TIME_MS 10
#define OWN_COMMAND_TIMEOUT_MS 10000
#define SLOT_ERROR_NOT_EMV 0xBB /* Gemalto's own */

static unsigned voltages_to_try(const struct reader_traits *reader)
{
	return reader->wanted_voltages ? reader->wanted_voltages : reader->voltages;
}

/* By default 5 V comes first: most memory cards need it, and it must harm no card (5.1.3). */
static enum voltage first_voltage(const struct reader_traits *reader, unsigned voltages)
{
	enum voltage first = VOLTAGE_AUTOMATIC;

	for (enum voltage voltage = VOLTAGE_5V; voltage <= VOLTAGE_1V8; voltage++)
		if (voltages & VOLTAGE_BIT(voltage) && (!first || reader->lowest_voltage_first))
			first = voltage;
	return first;
}

static enum step send_off(struct power_change *change, enum power_state state)
{
	change->state = state;
	return operation_send(&change->operation,
	                      (struct reader_command){ .verb = READER_POWER_OFF });
}

static enum step send_on(struct power_change *change, bool warm, unsigned delay_ms)
{
	struct card *card = change->card;

	card->power = (struct card_power){ .warm = warm };
	change->untried_voltages &= ~VOLTAGE_BIT(card->voltage);
	change->state = POWER_STATE_AWAITING_ATR;
	return operation_send(&change->operation,
	                      (struct reader_command){
				      .verb = READER_POWER_ON,
				      .voltage = card->voltage,
				      .protocol = card->emv ? PROTOCOL_NONE : card->wanted_protocol,
				      .stay_slow = negotiation_stays_slow(card),
				      .delay_ms = delay_ms,
			      });
}

/* 6.3.1: a card may answer a warm reset with another ATR, and so leave its specific mode. */
static enum step ask_for_other_atr(struct power_change *change)
{
	change->asked_for_other_atr = true;
	return send_on(change, true, 0);
}

static enum step start_again(struct power_change *change, enum voltage voltage)
{
	change->card->voltage = voltage;
	change->asked_for_other_atr = false;
	return send_off(change, POWER_STATE_OFF_BEFORE_ON);
}

static enum step give_up(struct power_change *change)
{
	return send_off(change, POWER_STATE_OFF_AFTER_FAILURE);
}

/* The failure that is already recorded is reported, unless a later attempt works. */
static enum step try_next_voltage(struct power_change *change)
{
	const struct reader_traits *reader = change->card->reader;

	if (change->card->emv || (change->untried_voltages == 0 && change->second_round))
		return give_up(change);
	if (change->untried_voltages == 0) {
		change->second_round = true;
		change->untried_voltages = voltages_to_try(reader);
	}
	return start_again(change, first_voltage(reader, change->untried_voltages));
}

/*
 * Under T=0 and at the APDU levels, only a command can test a rate. So the rate is tested only if
 * this card, or an earlier one with the same ATR, has already lost a client's command.
 */
static bool must_test_rate(const struct card *card)
{
	if (!card->power.raised_rate ||
	    (card->power.protocol == PROTOCOL_T1 && card->reader->level == LEVEL_TPDU))
		return false;
	if (card->fallback.rate_test == RATE_TEST_NONE)
		return atr_equal(&card->atr, &card->suspect);
	return card->fallback.rate_test == RATE_TEST_DUE;
}

static enum step test_rate(struct power_change *change)
{
	/* With no response waiting, GET RESPONSE only draws a status word, and any will do. */
	static const uint8_t get_response[] = { 0x00, 0xC0, 0x00, 0x00, 0x01 };

	change->state = POWER_STATE_TESTING_RATE;
	return operation_send(&change->operation, (struct reader_command){
							  .verb = READER_TRANSFER,
							  .protocol = change->card->power.protocol,
							  .data = get_response,
							  .size = sizeof(get_response),
							  .expects_data = true,
							  .timeout_ms = OWN_COMMAND_TIMEOUT_MS,
							  .public_head = ALL_PUBLIC,
							  .public_reply_tail = 2,
						  });
}

/* The card is restarted whether it passed or not, so that the test leaves no trace on it. */
static enum step on_rate_tested(struct power_change *change, const struct reader_reply *in)
{
	struct card *card = change->card;

	if (in->presence == PRESENCE_ABSENT)
		return operation_fail(&change->operation, ERROR_NO_CARD, "the card was removed");
	card->fallback.rate_test = in->failed || in->size < 2 ? RATE_TEST_DUE : RATE_TEST_PASSED;
	if (card->fallback.rate_test == RATE_TEST_DUE)
		card_step_down(card, card->power.fidi);
	change->operation.advances++;
	return start_again(change, card->voltage);
}

static enum step after_negotiation_failed(struct power_change *change)
{
	struct card *card = change->card;

	if (card->emv)
		return give_up(change);
	if (negotiation_back_down(&change->negotiation))
		change->operation.advances++;
	else if (card->atr.specific && !change->asked_for_other_atr)
		return ask_for_other_atr(change);
	else if (change->second_round)
		return give_up(change);
	else
		change->second_round = true;
	return start_again(change, card->voltage);
}

static enum step after_negotiation_step(struct power_change *change, enum step step)
{
	if (step == STEP_FAILED && change->operation.failure.code != ERROR_NO_CARD)
		return after_negotiation_failed(change);
	if (step != STEP_DONE)
		return step;
	change->operation.failure = (struct failure){ 0 };
	return must_test_rate(change->card) ? test_rate(change) : STEP_DONE;
}

static enum step refuse_card(struct power_change *change)
{
	const struct reader_traits *reader = change->card->reader;
	const struct atr *atr = &change->card->atr;

	if (!(atr->protocols & reader->protocols) || !atr->specific)
		operation_fail(&change->operation, ERROR_NOT_SUPPORTED,
		               "the card's protocol is not supported by this reader");
	else if (reader->rate_limit && rate_of(reader, atr->fidi) > reader->rate_limit)
		operation_fail(&change->operation, ERROR_NOT_SUPPORTED,
		               "the card insists on a rate (TA1 %02X) above this reader's max-rate "
		               "of %u bit/s",
		               atr->fidi, (unsigned)reader->rate_limit);
	else
		operation_fail(&change->operation, ERROR_NOT_SUPPORTED,
		               "the card insists on a rate (TA1 %02X) that is not supported by "
		               "this reader",
		               atr->fidi);
	return give_up(change);
}

static enum step negotiate(struct power_change *change, enum protocol running)
{
	struct card *card = change->card;
	struct atr *atr = &card->atr;
	bool may_change = card->emv ? !card->power.warm
	                            : !atr->specific_is_final && !change->asked_for_other_atr;

	if (atr->specific && may_change && !negotiation_suits_reader(card))
		return ask_for_other_atr(change);
	/* Some real cards insist on a reserved TA1, which names no rate. Try the default rate. */
	if (rate_is_reserved(atr->fidi))
		atr->fidi = DEFAULT_FIDI;
	if (!negotiation_is_possible(card))
		return refuse_card(change);

	change->state = POWER_STATE_NEGOTIATING;
	return after_negotiation_step(
		change, negotiation_start(&change->negotiation, &change->operation, card, running));
}

static enum step on_emv_atr(struct power_change *change, const struct reader_reply *in)
{
	struct card *card = change->card;
	char reason[EMV_REASON_SIZE];
	enum emv_verdict verdict = emv_check_atr(in->data, in->size, card->power.warm, reason);

	if (verdict == EMV_BAD_ATR && !card->power.warm)
		return ask_for_other_atr(change);
	if (verdict != EMV_ACCEPTED) {
		operation_fail(&change->operation, ERROR_CARD_PROTOCOL,
		               "the card's ATR breaks EMV's rules: %s", reason);
		return give_up(change);
	}
	/* Forget the other protocol, so that a client that wants it is refused without a reset. */
	if (card->reader->negotiator != NEGOTIATOR_READER)
		card->atr.protocols = PROTOCOL_BIT(card->atr.default_protocol);
	return negotiate(change, in->protocol);
}

/* The escape is the one that libccid sends to these models. */
static enum step leave_readers_emv_mode(struct power_change *change)
{
	static const uint8_t iso_mode[] = { 0x1F, 0x01 };

	change->state = POWER_STATE_LEAVING_EMV_MODE;
	return operation_send(&change->operation, (struct reader_command){
							  .verb = READER_ESCAPE,
							  .data = iso_mode,
							  .size = sizeof(iso_mode),
							  .timeout_ms = OWN_COMMAND_TIMEOUT_MS,
							  .public_head = ALL_PUBLIC,
						  });
}

static enum step on_atr(struct power_change *change, const struct reader_reply *in)
{
	struct operation *operation = &change->operation;
	struct card *card = change->card;
	const char *defect;

	if (in->failed) {
		/* An earlier failure, such as a bad ATR, says more than silence does now. */
		if (!operation->failure.code || in->slot_error != SLOT_ERROR_MUTE ||
		    in->presence == PRESENCE_ABSENT)
			operation_fail_reply(operation, in);
		if (in->presence == PRESENCE_ABSENT)
			return STEP_FAILED;
		if (in->slot_error == SLOT_ERROR_NOT_EMV && !card->emv &&
		    card->reader->model->features & MODEL_STARTS_IN_EMV_MODE)
			return leave_readers_emv_mode(change);
		return try_next_voltage(change);
	}
	defect = atr_parse(&card->atr, in->data, in->size);
	if (card->emv)
		return on_emv_atr(change, in);
	if (defect) {
		operation->failure.reader_error = NULL;
		operation_fail(operation, ERROR_CARD_PROTOCOL, "the card's ATR is malformed: %s",
		               defect);
		return try_next_voltage(change);
	}
	/* The second round accepts a card that answers only outside the classes that it names. */
	if (!change->second_round && !(card->atr.voltages & VOLTAGE_BIT(card->voltage)) &&
	    card->atr.voltages & change->untried_voltages)
		return start_again(
			change,
			first_voltage(card->reader, card->atr.voltages & change->untried_voltages));
	return negotiate(change, in->protocol);
}

static enum step start(struct power_change *change)
{
	struct card *card = change->card;

	card->power = (struct card_power){ 0 };
	change->untried_voltages = voltages_to_try(card->reader);
	/* The card keeps the voltage that worked, unless the settings have ruled it out since. */
	if (!(change->untried_voltages & VOLTAGE_BIT(card->voltage)) &&
	    change->action != POWER_WARM_RESET)
		card->voltage = first_voltage(card->reader, change->untried_voltages);

	switch (change->action) {
	case POWER_UP:
	case POWER_WARM_RESET:
		return send_on(change, change->action == POWER_WARM_RESET, 0);
	case POWER_CYCLE:
		return send_off(change, POWER_STATE_OFF_BEFORE_ON);
	case POWER_OFF:
		break;
	}
	return send_off(change, POWER_STATE_OFF_FOR_GOOD);
}

/*
 * A power-off that may have failed is sent once more. Powering a card that is still on would be a
 * warm reset, through which a memory card keeps its code.
 */
static enum step on_off_before_on(struct power_change *change, const struct reader_reply *in)
{
	bool may_be_on = in->presence == PRESENCE_POWERED || in->presence == PRESENCE_UNKNOWN;

	change->repeating_off = in->failed && may_be_on && !change->repeating_off;
	return change->repeating_off ? send_off(change, POWER_STATE_OFF_BEFORE_ON)
	                             : send_on(change, false, OFF_TIME_MS);
}

static enum step power_step(struct operation *operation, const struct reader_reply *in)
{
	struct power_change *change = container_of(operation, struct power_change, operation);

	if (!in)
		return start(change);

	switch (change->state) {
	case POWER_STATE_OFF_FOR_GOOD:
		return in->failed && in->presence != PRESENCE_ABSENT
		               ? operation_fail_reply(operation, in)
		               : STEP_DONE;
	case POWER_STATE_OFF_BEFORE_ON:
		return on_off_before_on(change, in);
	case POWER_STATE_AWAITING_ATR:
		return on_atr(change, in);
	case POWER_STATE_LEAVING_EMV_MODE:
		return try_next_voltage(change);
	case POWER_STATE_NEGOTIATING:
		return after_negotiation_step(
			change, negotiation_step(&change->negotiation, operation, in));
	case POWER_STATE_TESTING_RATE:
		return on_rate_tested(change, in);
	case POWER_STATE_OFF_AFTER_FAILURE:
		break;
	}
	return STEP_FAILED;
}

void power_change_init(struct power_change *change, struct card *card, enum power_action action)
{
	*change = (struct power_change){
		.operation.step = power_step,
		.card = card,
		.action = action,
	};
}
