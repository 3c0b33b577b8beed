/* A command's way through a card: to its application, the time it takes, and the answer's parts. */
#pragma once

#include "card/apdu.h"

#define INS_GET_RESPONSE 0xC0
#define CARD_POLL_US 1000

struct card;

enum execution_state {
	EXECUTION_IDLE,
	EXECUTION_AWAITING, /* the application has yet to answer */
	EXECUTION_DELAYING, /* the answer is there, but the card is still busy */
	EXECUTION_FAILED,   /* no answer will come, and the card is mute until a reset */
};

struct execution {
	enum execution_state state;
	GByteArray *command;
	size_t ne;
	bool exact, noted;
	int64_t ready_us, next_request_us;
	GByteArray *unsent; /* the answer; once it is under way, the data that is left of it */
	uint16_t status;
};

enum card_activity {
	CARD_WORKING,
	CARD_ASKS_FOR_TIME, /* with a NULL byte, or with S(WTX) to a reader that runs T=1 itself */
	CARD_READY,
	CARD_MUTE,
};

void execution_init(struct execution *execution);
void execution_done(struct execution *execution);
/* Drops the command in progress, and whatever is left of the last answer. */
void execution_abandon(struct card *card);

/*
 * These add the answer to `out`, or nothing if the card needs time. A card that is working does not
 * listen: the next call starts no command, and gives the answer that is owed once that is ready.
 */
void card_run_apdu(struct card *card, const struct apdu *apdu, GByteArray *out);
void card_run_bytes(struct card *card, const uint8_t *bytes, size_t length, GByteArray *out);
void card_resume(struct card *card, GByteArray *out);

bool card_is_working(const struct card *card);
/*
 * Whether the card has yet to answer the last exchange. The reader then polls the card, and repeats
 * the exchange once the card is ready.
 */
bool card_owes_reply(const struct card *card);
enum card_activity card_poll(struct card *card);
/* Ends the time that the option `busy` gives the command in progress. */
void card_hurry(struct card *card);

/* Whether the card has commands that are no APDUs. */
bool card_takes_any_bytes(const struct card *card);
/* Counts and records a command that the card has carried out. */
void card_note_execution(struct card *card, const uint8_t *command, size_t command_length,
                         const uint8_t *response, size_t response_length);
