/* Slots as PC/SC sees them: each is a reader, with a long name and a set of flags. */
#pragma once

#include "abi.h"
#include "slotd.h"

#define SLOT_NAME_SIZE 48
#define STATE_COUNT_MASK 0xFFFF0000
#define SHARING_EXCLUSIVE (-1)

/* The events that can change how a reader looks to PC/SC, apart from its sharing. */
#define READER_EVENTS                                                                              \
	(SLOTD_EVENT_BIT(SLOTD_EVENT_READER_ADDED) | SLOTD_EVENT_BIT(SLOTD_EVENT_READER_REMOVED) | \
	 SLOTD_EVENT_BIT(SLOTD_EVENT_CARD_READY) | SLOTD_EVENT_BIT(SLOTD_EVENT_CARD_MUTE) |        \
	 SLOTD_EVENT_BIT(SLOTD_EVENT_CARD_REMOVED) | SLOTD_EVENT_BIT(SLOTD_EVENT_CARD_RESET) |     \
	 SLOTD_EVENT_BIT(SLOTD_EVENT_CARD_ANSWERED))

struct reader {
	char name[MAX_READERNAME];
	char slot[SLOT_NAME_SIZE];
	uint64_t reader_id;
	uint64_t card_id;
	uint32_t epoch;
	uint32_t card_changes; /* As the daemon counts them. */
	uint32_t carried;      /* What history_update() adds to card_changes. */
	DWORD state;     /* SCARD_STATE_*, with the count of card changes in the upper half. */
	DWORD status;    /* The flags of SCardStatus(). */
	int32_t sharing; /* The number of handles, or SHARING_EXCLUSIVE. */
	DWORD protocol;
	DWORD chosen_protocol; /* `protocol`, once a connect has chosen it since the last reset. */
	uint8_t atr[MAX_ATR_SIZE];
	size_t atr_size;
};

struct readers {
	struct reader *list;
	size_t count;
};

/* What one program has seen of the readers. */
struct history {
	struct readers last;
	uint64_t digest;
	unsigned reader_changes; /* How often readers have come or gone. */
};

void reader_describe(struct reader *reader, const struct slotd_slot_info *info);

void readers_clear(struct readers *readers);
#define AUTO_READERS __attribute__((cleanup(readers_clear))) struct readers

const struct reader *readers_find(const struct readers *readers, const char *name);
/*
 * Replaces the list with the daemon's, sorted by the numbers in the names. Returns false if memory
 * ran out.
 */
bool readers_replace(struct readers *readers, const struct slotd_listing *listing);
/* Adds the slot or brings it up to date. Returns false if memory ran out. */
bool readers_update(struct readers *readers, const struct slotd_slot_info *info);
void readers_remove(struct readers *readers, const char *slot);

/* Returns a number that changes whenever a slot comes or goes. */
uint64_t readers_digest(const struct readers *readers);

/*
 * Records a complete list, and carries each reader's count of card changes across a restart of the
 * daemon. If the count started afresh, programs would believe that the card was swapped.
 */
void history_update(struct history *history, struct readers *readers);
void history_done(struct history *history);
