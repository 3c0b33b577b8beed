/* Powers a card up until it takes APDUs, resets it, or powers it off. */
#pragma once

#include "card/negotiation.h"

enum power_action {
	POWER_UP, /* The contacts are known to have been dead for a while. */
	POWER_CYCLE,
	POWER_WARM_RESET,
	POWER_OFF,
};

enum power_state {
	POWER_STATE_OFF_FOR_GOOD,
	POWER_STATE_OFF_BEFORE_ON,
	POWER_STATE_AWAITING_ATR,
	POWER_STATE_LEAVING_EMV_MODE, /* the reader firmware's mode, not slotd's */
	POWER_STATE_NEGOTIATING,
	POWER_STATE_TESTING_RATE,
	POWER_STATE_OFF_AFTER_FAILURE,
};

struct power_change {
	struct operation operation;
	struct card *card;
	enum power_action action;
	enum power_state state;
	unsigned untried_voltages; /* VOLTAGE_BIT */
	bool second_round;
	bool repeating_off;
	bool asked_for_other_atr; /* by a warm reset */
	struct negotiation negotiation;
};

void power_change_init(struct power_change *change, struct card *card, enum power_action action);
