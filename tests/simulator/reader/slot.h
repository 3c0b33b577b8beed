/* A slot: the card in it, its power, and the reader's settings for the line. */
#pragma once

#include "card/card.h"
#include "reader/reader.h"

/* CCID's slot errors (clause 6.2.6). Those below 80 are the offset of a bad field. */
enum slot_result {
	SLOT_WAITING = -2, /* The card is working, and the exchange is to be repeated. */
	SLOT_OK = -1,
	SLOT_UNSUPPORTED = 0x00,
	SLOT_BAD_LENGTH = 0x01,
	SLOT_BAD_SLOT = 0x05,
	SLOT_BAD_BYTE_7 = 0x07,
	SLOT_BAD_LEVEL = 0x08,
	SLOT_BAD_DATA = 0x0A,
	SLOT_BUSY = 0xE0,
	SLOT_PROTOCOL_UNSUPPORTED = 0xF6,
	SLOT_BAD_TCK = 0xF7,
	SLOT_BAD_TS = 0xF8,
	SLOT_HARDWARE_ERROR = 0xFB,
	SLOT_OVERRUN = 0xFC,
	SLOT_PARITY_ERROR = 0xFD,
	SLOT_MUTE = 0xFE,
	SLOT_ABORTED = 0xFF,
};

/* From `fidi` on, in the order of CCID's protocol data structures. */
struct parameters {
	uint8_t protocol;
	uint8_t fidi, checksum_convention, guard, waiting, clock_stop, ifsc, nad;
};

struct slot {
	char name[16];
	struct reader *reader;
	const struct abilities *abilities;
	unsigned index;
	bool is_sam; /* it has no presence switch */

	struct card *card;
	bool wedged;         /* It takes no command until an abort. */
	bool hidden;         /* The card seems absent, as while the button is down. */
	bool changed;        /* A card has moved, and the host has not been told. */
	unsigned departures; /* of cards, to tell that one left during a command */
	unsigned departures_reported;

	enum voltage_class voltage; /* 0 when off */
	bool voltage_was_chosen;    /* by the host */
	struct parameters parameters;
	uint32_t clock_khz, rate;
	uint8_t card_type;
	bool ifsd_sent;
	/* An extended APDU on its way in or out. */
	GByteArray *chained_command, *chained_response;
};

void slot_init(struct slot *slot, struct channel *channel, unsigned index);
void slot_done(struct slot *slot);
void slot_forget(struct slot *slot);

void slot_insert(struct slot *slot, struct card *card);
/* Puts the card into the wallet. */
void slot_remove(struct slot *slot);
void slot_set_hidden(struct slot *slot, bool hidden);
/* The card within the contacts' reach, or NULL. */
struct card *slot_card(const struct slot *slot);
/* What the presence switch says. */
bool slot_shows_card(const struct slot *slot);

/* A voltage of 0 leaves the choice to the reader. An active card gets a warm reset. */
enum slot_result slot_power_on(struct slot *slot, enum voltage_class voltage, GByteArray *atr);
void slot_power_off(struct slot *slot);
void slot_reset_parameters(struct slot *slot);
json_t *slot_describe(const struct slot *slot);
