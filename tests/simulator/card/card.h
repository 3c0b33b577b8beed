/* A card: what it is, its resets, PPS, and the APDUs that reach it by either protocol. */
#pragma once

#include "base/spec.h"
#include "card/applet.h"
#include "card/atr.h"
#include "card/t1.h"
#include "memory-card.h"

enum pps_manner {
	PPS_ACCEPT,
	PPS_IGNORE,  /* no answer */
	PPS_DECLINE, /* an answer without PPS1 */
};

struct card {
	const char *kind;
	const char *where;          /* the slot's name, while it is in one */
	struct memory_card *memory; /* NULL for a processor card */

	GByteArray *cold_atr, *warm_atr;
	unsigned classes;
	int mute_resets; /* still to come; negative for all */
	enum pps_manner pps;
	uint32_t max_rate;
	unsigned wtx_count, wtx_multiplier, ifs_request;

	struct applet applet;
	uint64_t executed, executed_bytes;

	/* Set afresh by each reset. */
	struct atr atr;
	bool negotiable; /* nothing has been sent since an ATR in negotiable mode */
	bool lost;       /* a PPS failed, and only a reset helps */
	uint8_t protocol, fidi;
	struct t1 t1;
	GByteArray *envelope, *unsent;
	uint16_t unsent_status, envelope_status;
};

struct card *card_new(struct spec *spec, uint32_t serial, char **error);
void card_free(struct card *card);

/* Adds the ATR to `out`, or returns false if the card stays mute. */
bool card_answer_reset(struct card *card, enum voltage_class voltage, bool warm, GByteArray *out);
bool pps_is_request(const uint8_t *bytes, size_t length);
/* Takes a well-formed request. Returns false if the card stays mute. */
bool card_pps(struct card *card, const uint8_t *request, GByteArray *out);

/* Both add data and status word to `out`. */
void card_run_apdu(struct card *card, const struct apdu *apdu, GByteArray *out);
void card_run_bytes(struct card *card, const uint8_t *bytes, size_t length, GByteArray *out);
/* Counts and records a command that the card has carried out. */
void card_note_execution(struct card *card, const uint8_t *command, size_t command_length,
                         const uint8_t *response, size_t response_length);
json_t *card_describe(const struct card *card);
