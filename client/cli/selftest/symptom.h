/* What can be wrong with a reader or its card, and what to do about it. */
#pragma once

#include "slotd.h"

/* Where several are seen together, the first in this order is taken for the cause. */
enum symptom {
	SYMPTOM_UNPLUGGED,
	SYMPTOM_OVERCURRENT,
	SYMPTOM_CARD_LEFT,
	SYMPTOM_MALFORMED_REPLY,
	SYMPTOM_STRAY_REPLY,
	SYMPTOM_REFUSAL,
	SYMPTOM_BAD_ATR,
	SYMPTOM_NOISE,
	SYMPTOM_MUTE_CARD,
	SYMPTOM_ENDLESS_WORK,
	SYMPTOM_USB_FAULT,
	SYMPTOM_LOST_REPLY,
	SYMPTOM_LOST_POWER,
	SYMPTOM_WRONG_ANSWER,
	SYMPTOM_SLOW,
	SYMPTOM_LOST_NOTICE,
	SYMPTOM_SLOT_TAKEN,
	SYMPTOM_DENIED,
	SYMPTOM_NO_DAEMON,
	SYMPTOM_UNKNOWN,
	SYMPTOM_NONE,
};

/* The name in JSON and reports, such as "lost_reply". These names must not change. */
const char *symptom_name(enum symptom symptom);
const char *symptom_text(enum symptom symptom);
const char *symptom_remedy(enum symptom symptom);
/* What a failed request suggests, where the traffic shows nothing better. */
enum symptom symptom_of_error(enum slotd_code code);
