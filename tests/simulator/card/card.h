/* A card: what it is, its resets, and PPS. */
#pragma once

#include "base/spec.h"
#include "card/application.h"
#include "card/atr.h"
#include "card/execution.h"
#include "card/t1.h"
#include "memory-card.h"

enum pps_manner {
	PPS_ACCEPT,
	PPS_IGNORE,  /* no answer */
	PPS_DECLINE, /* an answer without PPS1 */
};

struct card {
	const char *kind;
	uint32_t serial;
	const char *where; /* the slot's name, while it is in one */
	/* A card has one of these two. */
	struct memory_card *memory;
	struct application *application;

	GByteArray *usual_atr;           /* of its kind, or NULL */
	GByteArray *cold_atr, *warm_atr; /* from its options, or NULL */
	unsigned classes;
	bool fragile, damaged; /* A voltage above its classes damages a fragile card. */
	int mute_resets;       /* still to come; negative for all */
	enum pps_manner pps;   /* for a rate above pps_limit */
	uint8_t pps_limit;     /* an Fi/Di, or 0 if the manner holds for every rate */
	uint32_t max_rate;
	unsigned wtx_count, wtx_multiplier, ifs_request;
	int64_t busy_us, busy_interval_us;
	int busy_ins, only_class; /* negative for any */
	bool forgetful; /* a command of another class drops the data that awaits GET RESPONSE */

	uint64_t executed, executed_bytes;

	/* Set afresh by each reset. */
	struct atr atr;
	bool negotiable; /* nothing has been sent since an ATR in negotiable mode */
	bool lost;       /* a PPS failed, and only a reset helps */
	uint8_t protocol, fidi;
	struct t1 t1;
	struct execution execution;
	GByteArray *envelope;
	uint16_t envelope_status;
};

struct card *card_new(struct spec *spec, uint32_t serial, char **error);
void card_free(struct card *card);

/* Adds the ATR to `out`, or returns false if the card stays mute. */
bool card_answer_reset(struct card *card, enum voltage_class voltage, bool warm, GByteArray *out);
bool card_is_absent(const struct card *card);
void card_power_off(struct card *card);
bool pps_is_request(const uint8_t *bytes, size_t length);
/* Takes a well-formed request. Returns false if the card stays mute. */
bool card_pps(struct card *card, const uint8_t *request, GByteArray *out);

json_t *card_describe(const struct card *card);
