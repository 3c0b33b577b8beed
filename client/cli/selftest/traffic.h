/*
 * Reads a reader's traffic for trouble, also for trouble that slotd got over without telling any
 * client. It takes any bytes, and does no I/O.
 */
#pragma once

#include "selftest/symptom.h"

#define CCID_SLOTS_MAX 256

/* The command that one slot of the reader has yet to answer. */
struct open_command {
	bool waiting;
	uint8_t type, sequence;
};

/* The reply to the tested slot's last command. The commands of a recovery do not count. */
enum last_reply {
	REPLY_NONE,
	REPLY_MISFIT, /* Its sequence number is one too low; slotd may still accept it. */
	REPLY_REFUSAL,
	REPLY_SUCCESS,
};

/* Starts as { .slot = N }. */
struct traffic {
	uint8_t slot; /* the one under test, as the reader's messages number it */
	/* slotd knows at which voltage the card answers, so no power-on should find it mute. */
	bool knows_card;
	unsigned counts[SYMPTOM_NONE];
	size_t largest_block; /* that an ACR30U was given under T=1 */

	unsigned time_requests; /* since it was last zeroed */

	enum last_reply last_reply;
	struct open_command commands[CCID_SLOTS_MAX];
	bool has_sound_atr, has_malformed_atr;
};

/* Returns false for a message of another slot. */
bool traffic_read(struct traffic *traffic, const struct slotd_trace *trace);
/* Whether the message that was read last answers a power-on, and so may hold an ATR. */
bool traffic_gave_atr(const struct traffic *traffic, const struct slotd_trace *trace);
/* Call this when a request has failed. It counts the symptoms that only a failure reveals. */
void traffic_note_failure(struct traffic *traffic, enum slotd_code code);
/* The likeliest cause among the symptoms that have been counted since `before`. */
enum symptom traffic_cause(const struct traffic *traffic, const unsigned before[SYMPTOM_NONE]);
