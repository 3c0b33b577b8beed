/* A slot and the card in it: presence, power, and the one operation that runs at a time. */
#pragma once

#include "card/power.h"
#include "config/config.h"
#include "reader/reader.h"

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
	bool protocol_chosen;
	enum card_state state;
	uint64_t card_id;
	uint64_t insertion_id;
	uint32_t epoch;
	enum protocol protocol;
	uint32_t bit_rate;
	uint32_t card_changes;
	uint32_t attachments;
	uint8_t atr_size;
	uint8_t atr[ATR_SIZE_MAX];
};

/* A slot runs one task at a time, and its own tasks go before any operation. */
enum slot_task {
	TASK_NONE = 0,
	TASK_PROBE = 1 << 0,
	TASK_POWER = 1 << 1,
	TASK_STOP = 1 << 2, /* Once due, it stays due and keeps the card's power off. */
	TASK_OPERATION = 1 << 3,
};

/* The card in the slot, compared with the one that `struct card` describes. */
enum card_likeness {
	CARD_IS_ANOTHER,
	CARD_IS_LIKELY_THE_SAME,
	CARD_IS_KNOWN,
};

/* A reader's notice of a card may come late, or be false. This says how to read the next one. */
enum late_notice {
	NOTICE_NONE,
	NOTICE_UNCONFIRMED, /* A notice came, and a probe will tell if a card is there. */
	NOTICE_DUE,         /* A probe found the card, whose own notice may still come. */
	NOTICE_IN_DOUBT,    /* A notice followed, and a probe will tell if it was a swap. */
	NOTICE_RESUMING,    /* The reader was out of reach, and may now announce the same card. */
};

/* What we have seen of the slot since its reader came. */
enum sighting {
	SIGHTING_NONE,
	SIGHTING_SILENCE, /* The reader claims a silent card, and may have no switch. */
	SIGHTING_CARD,    /* The slot was never seen empty, so its card may be an old one. */
	SIGHTING_CHANGE,  /* The slot has been empty, or the reader has reported a swap. */
};

/* How far an operation concerns the card. */
struct reach {
	bool needs_card;  /* The operation fails when the card leaves. */
	bool spares_card; /* The operation changes no card, so a failure causes no reset. */
};

struct slot {
	struct list link;
	struct slot_view view;
	struct reader *reader;
	struct statistics *statistics;
	void *listener_data;

	struct card card;
	enum card_likeness card_is;
	enum late_notice late_notice;
	enum sighting sighting;
	bool has_switch;      /* The reader has shown that it can tell when the slot is empty. */
	uint64_t last_old_id; /* the last card id that was given out before the slot came */
	uint64_t inserted_ms;
	struct failure problem; /* why the card is mute */
	unsigned power_ups;

	unsigned due; /* a set of enum slot_task */
	enum power_action power_action;
	unsigned failed_probes;
	unsigned failed_power_changes;
	struct timer wake;
	struct timer poll;

	enum slot_task task;
	uint64_t task_card_id;
	struct runner runner;
	struct operation *operation;
	struct reach reach;
	union {
		struct simple_command probe;
		struct power_change power;
	};
};

/* Returns NULL if memory is short. */
struct slot *slot_new(struct reader *reader, unsigned index);
void slot_free(struct slot *slot);

/* Whether no task is running or due. */
static inline bool slot_is_settled(const struct slot *slot)
{
	return slot->task == TASK_NONE && !slot->due;
}

static inline bool slot_is_changing_power(const struct slot *slot)
{
	return (slot->due | slot->task) & TASK_POWER;
}

/* Asks the reader whether a card is there. */
void slot_probe(struct slot *slot);

/* Whether the card that is in the slot has, or had, this id. */
static inline bool slot_gave_id(const struct slot *slot, uint64_t card_id)
{
	return slot->view.card_id && card_id >= slot->view.insertion_id &&
	       card_id <= slot->view.card_id;
}

/* Whether the card that once had this id may be in the slot, since nobody saw it leave. */
bool slot_may_hold(const struct slot *slot, uint64_t card_id);

/* DISPOSITION_LEAVE powers the card up if it is not ready, and otherwise does nothing. */
void slot_change_power(struct slot *slot, enum disposition disposition);

/* Starts an operation in a settled slot. The listener's ran() is called when it ends. */
void slot_run(struct slot *slot, struct operation *operation, struct reach reach,
              unsigned patience_ms);

/* Powers the card off for good. */
void slot_stop(struct slot *slot);

static inline bool slot_is_stopped(const struct slot *slot)
{
	return slot->task == TASK_NONE &&
	       (slot->view.state == CARD_ABSENT || slot->view.state == CARD_UNPOWERED);
}

/* Starts or stops polling for a card, as the reader and its settings require. */
void slot_schedule_poll(struct slot *slot);
