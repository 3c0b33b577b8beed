/* Slots as PC/SC sees them: each is a reader, with a long name and a set of flags. */
#pragma once

#include "abi.h"
#include "slotd.h"

#define SLOT_NAME_SIZE 48
#define STATE_COUNT_MASK 0xFFFF0000

struct reader {
	char name[MAX_READERNAME];
	char slot[SLOT_NAME_SIZE];
	uint64_t reader_id;
	uint64_t card_id;
	DWORD state; /* SCARD_STATE_*, with the count of card changes in the upper half. */
	uint8_t atr[MAX_ATR_SIZE];
	size_t atr_size;
};

struct readers {
	struct reader *list;
	size_t count;
};

void reader_describe(struct reader *reader, const struct slotd_slot_info *info);

/* A count for the upper half of a state. It is never 0, which means that the caller has none. */
DWORD state_from_count(unsigned changes);

void readers_clear(struct readers *readers);
#define AUTO_READERS __attribute__((cleanup(readers_clear))) struct readers

/* Replaces the list with the daemon's. */
LONG readers_fetch(struct readers *readers, struct slotd *slotd);
const struct reader *readers_find(const struct readers *readers, const char *name);
/* Adds the slot or brings it up to date. False if memory ran out. */
bool readers_update(struct readers *readers, const struct slotd_slot_info *info);
void readers_remove(struct readers *readers, const char *slot);

/* Looks in the list that this process fetched last, which may be out of date. */
bool readers_recall(const char *name, struct reader *ret);
