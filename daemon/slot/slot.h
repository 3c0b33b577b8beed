/* A slot and the card in it: presence, power, and the one operation that runs at a time. */
#pragma once

#include "card/power.h"
#include "config/config.h"
#include "reader/reader.h"
#include "turn/peer.h"

struct job;

enum card_state {
	CARD_ABSENT,
	CARD_INSERTED,
	CARD_READY,
	CARD_MUTE,
	CARD_UNPOWERED,
};

enum disposition {
	DISPOSITION_LEAVE,
	DISPOSITION_RESET,
	DISPOSITION_POWER_OFF,
	DISPOSITION_POWER_CYCLE,
};

/* What clients see of a slot. slotd.proto explains the fields. */
struct slot_view {
	struct identity *reader;
	char name[SLOT_NAME_SIZE];
	uint8_t index;
	bool sam;
	bool memory_card;
	bool exclusive;
	enum card_state state;
	uint64_t card_id;
	uint32_t epoch;
	enum protocol protocol;
	uint32_t bit_rate;
	uint32_t card_changes;
	uint32_t attachments;
	uint8_t atr_size;
	uint8_t atr[ATR_SIZE_MAX];
};

enum slot_work {
	WORK_NONE,
	WORK_PROBE,
	WORK_POWER,
	WORK_JOB,
};

/* The insertion notice of a card that we found by asking. */
enum late_notice {
	NOTICE_NONE,
	NOTICE_DUE,
	NOTICE_IN_DOUBT, /* One came, and a probe will tell whether it was for a swap instead. */
};

struct slot {
	struct list link;
	struct slot_view view;
	struct reader *reader;
	struct statistics *statistics;
	struct list turns; /* The first is the holder, or is waiting for another slot. */
	unsigned handovers;
	struct list attachments;

	struct card card;
	struct failure problem; /* why the card is mute */
	bool card_is_new;       /* `card` still describes the one before */
	bool keep_fallback;     /* The next card is probably the same one. */
	bool card_was_ready;
	enum late_notice late_notice;
	unsigned power_ups;
	struct peer last_user; /* of this card */

	bool probe_wanted;
	unsigned failed_probes;
	bool power_wanted;
	enum power_action power_action;
	bool repeating_power;
	bool stopping;
	struct timer wake;
	struct timer poll;

	enum slot_work work;
	uint64_t work_card_id;
	struct runner runner;
	struct job *job;
	union {
		struct simple_command probe;
		struct power_change power;
	};
};

/* NULL if memory is short. */
struct slot *slot_new(struct reader *reader, unsigned index);
void slot_free(struct slot *slot);

/* Nothing runs and nothing is due. Whenever this becomes true, the first turn is woken. */
bool slot_is_settled(const struct slot *slot);

/* Asks the reader whether a card is there. */
void slot_probe(struct slot *slot);

/* For a client: the notice of an insertion may have been lost, and SAM sockets send none. */
void slot_look_for_card(struct slot *slot);

/* LEAVE powers the card up if it is not. */
void slot_change_power(struct slot *slot, enum disposition disposition);

/* On a settled slot. Leads to job_operation_ended(). */
void slot_run(struct slot *slot, struct job *job, unsigned patience_ms);

/* Powers the card off for good, once no turn is left. */
void slot_stop(struct slot *slot);
bool slot_is_stopped(const struct slot *slot);

/* Follows the reader's settings. */
void slot_schedule_poll(struct slot *slot);

/* Looks for work once the current callback has returned. */
void slot_wake(struct slot *slot);
