/*
 * Activation and class selection (ISO 7816-3, 6.2). It recovers from:
 * - a card of another voltage class: each voltage is tried, and the ATR's class is obeyed;
 * - a card or reader that fails its first power-on: all voltages get a second round;
 * - a specific mode that the reader cannot run: a warm reset may make the card negotiable;
 * - a failed PPS, or silence at the agreed rate: the card starts again at the default rate,
 *   and after that without PPS.
 * A card that cannot be used is left unpowered.
 */
#include "card/power.h"

#include "base/list.h"
#include "card/rate.h"

/* 6.2.4: the contacts stay dead for at least 10 ms. */
#define OFF_TIME_MS 10

/* 5 V comes first because most memory cards need it, and no card may be harmed by it (5.1.3). */
static enum voltage highest_voltage(unsigned voltages)
{
	for (enum voltage voltage = VOLTAGE_5V; voltage <= VOLTAGE_1V8; voltage++)
		if (voltages & VOLTAGE_BIT(voltage))
			return voltage;
	return VOLTAGE_AUTOMATIC;
}

static enum step send_off(struct power_change *change, enum power_state state)
{
	change->state = state;
	return operation_send(&change->operation,
	                      (struct reader_command){ .verb = READER_POWER_OFF });
}

static enum step send_on(struct power_change *change, unsigned delay_ms)
{
	struct card *card = change->card;

	card->power = (struct card_power){ 0 };
	change->untried_voltages &= ~VOLTAGE_BIT(card->voltage);
	change->state = POWER_STATE_AWAITING_ATR;
	return operation_send(&change->operation,
	                      (struct reader_command){
				      .verb = READER_POWER_ON,
				      .voltage = card->voltage,
				      .protocol = card->wanted_protocol,
				      .stay_slow = card->fallback != FALLBACK_NONE,
				      .delay_ms = delay_ms,
			      });
}

static enum step start_again(struct power_change *change, enum voltage voltage)
{
	change->card->voltage = voltage;
	return send_off(change, POWER_STATE_OFF_BEFORE_ON);
}

/* The failure that is set stands unless a later attempt works. */
static enum step try_next_voltage(struct power_change *change)
{
	if (change->untried_voltages == 0) {
		if (change->second_round)
			return send_off(change, POWER_STATE_OFF_AFTER_FAILURE);
		change->second_round = true;
		change->untried_voltages = change->card->reader->voltages;
	}
	return start_again(change, highest_voltage(change->untried_voltages));
}

static enum step after_negotiation_step(struct power_change *change, enum step step)
{
	if (step == STEP_DONE)
		change->operation.failure = (struct failure){ 0 };
	if (step != STEP_FAILED || change->operation.failure.code == ERROR_NO_CARD)
		return step;
	if (!negotiation_back_down(&change->negotiation)) {
		if (change->second_round)
			return send_off(change, POWER_STATE_OFF_AFTER_FAILURE);
		change->second_round = true;
	}
	return start_again(change, change->card->voltage);
}

static enum step refuse_card(struct power_change *change)
{
	const struct atr *atr = &change->card->atr;

	if (atr->protocols & change->card->reader->protocols && atr->specific)
		operation_fail(&change->operation, ERROR_NOT_SUPPORTED,
		               "the card insists on a rate (TA1 %02X) that is not supported by "
		               "this reader",
		               atr->fidi);
	else
		operation_fail(&change->operation, ERROR_NOT_SUPPORTED,
		               "the card's protocol is not supported by this reader");
	return send_off(change, POWER_STATE_OFF_AFTER_FAILURE);
}

static enum step negotiate(struct power_change *change, enum protocol running)
{
	struct card *card = change->card;
	struct atr *atr = &card->atr;

	/* 6.3.1: a warm reset may take a card out of its specific mode. */
	if (atr->specific && !atr->specific_is_final && !change->asked_to_negotiate &&
	    !negotiation_is_possible(card)) {
		change->asked_to_negotiate = true;
		return send_on(change, 0);
	}
	/* Some real cards insist on a code that names no rate, which leaves the default to try. */
	if (rate_is_reserved(atr->fidi))
		atr->fidi = DEFAULT_FIDI;
	if (!negotiation_is_possible(card))
		return refuse_card(change);

	change->state = POWER_STATE_NEGOTIATING;
	return after_negotiation_step(
		change, negotiation_start(&change->negotiation, &change->operation, card, running));
}

static enum step on_atr(struct power_change *change, const struct reader_reply *in)
{
	struct operation *operation = &change->operation;
	struct card *card = change->card;
	const char *defect;

	if (in->failed) {
		/* A bad ATR says more than silence at the other voltages. */
		if (!operation->failure.code || in->slot_error != SLOT_ERROR_MUTE ||
		    in->presence == PRESENCE_ABSENT)
			operation_fail_reply(operation, in);
		return in->presence == PRESENCE_ABSENT ? STEP_FAILED : try_next_voltage(change);
	}
	defect = atr_parse(&card->atr, in->data, in->size);
	if (defect) {
		operation->failure.reader_error = NULL;
		operation_fail(operation, ERROR_CARD_PROTOCOL, "the card's ATR is malformed: %s",
		               defect);
		return try_next_voltage(change);
	}
	/* In the second round, a card that answers only outside its stated class is let be. */
	if (!change->second_round && !(card->atr.voltages & VOLTAGE_BIT(card->voltage)) &&
	    card->atr.voltages & change->untried_voltages)
		return start_again(change,
		                   highest_voltage(card->atr.voltages & change->untried_voltages));
	return negotiate(change, in->protocol);
}

static enum step start(struct power_change *change)
{
	struct card *card = change->card;

	card->power = (struct card_power){ 0 };
	change->untried_voltages = card->reader->voltages;
	if (card->voltage == VOLTAGE_AUTOMATIC)
		card->voltage = highest_voltage(card->reader->voltages);

	switch (change->action) {
	case POWER_UP:
	case POWER_WARM_RESET:
		return send_on(change, 0);
	case POWER_CYCLE:
		return send_off(change, POWER_STATE_OFF_BEFORE_ON);
	case POWER_OFF:
		break;
	}
	return send_off(change, POWER_STATE_OFF_FOR_GOOD);
}

/* Powering a card that is still on is a warm reset, through which a memory card keeps its code. */
static enum step on_off_before_on(struct power_change *change, const struct reader_reply *in)
{
	bool may_be_on = in->presence == PRESENCE_POWERED || in->presence == PRESENCE_UNKNOWN;

	change->repeating_off = in->failed && may_be_on && !change->repeating_off;
	return change->repeating_off ? send_off(change, POWER_STATE_OFF_BEFORE_ON)
	                             : send_on(change, OFF_TIME_MS);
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
	case POWER_STATE_NEGOTIATING:
		return after_negotiation_step(
			change, negotiation_step(&change->negotiation, operation, in));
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
