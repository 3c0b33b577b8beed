/* Names the readers, describes them and keeps lists of them. */
#include "readers.h"

#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#define NUMBERS_LENGTH (sizeof("00 00") - 1)

/* The count is never 0, because a caller passes 0 to say that it knows no count. */
static DWORD state_from_count(unsigned changes)
{
	return (DWORD)(1 + changes % 0xFFFF) << 16;
}

static DWORD status_from_state(enum slotd_card_state state)
{
	switch (state) {
	case SLOTD_CARD_MUTE:
		return SCARD_PRESENT | SCARD_SWALLOWED;
	case SLOTD_CARD_UNPOWERED:
		return SCARD_PRESENT;
	default:
		return SCARD_PRESENT | SCARD_POWERED | SCARD_NEGOTIABLE;
	}
}

static DWORD protocol_to_pcsc(const struct slotd_slot_info *info)
{
	if (info->state != SLOTD_CARD_READY || info->protocol == SLOTD_PROTOCOL_UNSPECIFIED)
		return SCARD_PROTOCOL_UNDEFINED;
	return info->protocol == SLOTD_PROTOCOL_T0 ? SCARD_PROTOCOL_T0 : SCARD_PROTOCOL_T1;
}

void reader_describe(struct reader *reader, const struct slotd_slot_info *info)
{
	/* A daemon of version 0.1 sends no insertion id, so each new card id counts as one. */
	uint64_t insertion_id = info->insertion_id ? info->insertion_id : info->card_id;
	/* A new card counts once it has given its ATR, or has failed to. */
	bool arriving = info->state == SLOTD_CARD_INSERTED && info->atr_size == 0 &&
	                insertion_id == info->card_id;
	bool present = info->state != SLOTD_CARD_ABSENT && !arriving;

	*reader = (struct reader){
		.reader_id = info->reader->id,
		.card_id = info->card_id,
		.epoch = info->epoch,
		.card_changes = info->card_changes - arriving,
		.state = state_from_count(info->card_changes - arriving),
		.status = present ? status_from_state(info->state) : SCARD_ABSENT,
		.sharing = info->exclusive ? SHARING_EXCLUSIVE : (int32_t)info->attachments,
		.protocol = protocol_to_pcsc(info),
		.chosen_protocol = info->protocol_chosen ? protocol_to_pcsc(info) : 0,
	};
	snprintf(reader->name, sizeof(reader->name), "%s %02X", info->reader->pcsc_name,
	         (uint8_t)info->index);
	snprintf(reader->slot, sizeof(reader->slot), "%s", info->name);

	reader->state |= present ? SCARD_STATE_PRESENT : SCARD_STATE_EMPTY;
	if (info->exclusive)
		reader->state |= SCARD_STATE_EXCLUSIVE;
	else if (info->attachments > 0 && present)
		reader->state |= SCARD_STATE_INUSE;
	if (info->state == SLOTD_CARD_MUTE)
		reader->state |= SCARD_STATE_MUTE;
	else if (present && info->atr_size <= MAX_ATR_SIZE)
		reader->atr_size = info->atr_size;
	memcpy(reader->atr, info->atr, reader->atr_size);
}

void readers_clear(struct readers *readers)
{
	free(readers->list);
	*readers = (struct readers){ NULL };
}

const struct reader *readers_find(const struct readers *readers, const char *name)
{
	for (size_t i = 0; i < readers->count; i++)
		if (strcmp(readers->list[i].name, name) == 0)
			return &readers->list[i];
	return NULL;
}

static size_t readers_locate(const struct readers *readers, const char *slot)
{
	size_t i = 0;

	while (i < readers->count && strcmp(readers->list[i].slot, slot) != 0)
		i++;
	return i;
}

bool readers_update(struct readers *readers, const struct slotd_slot_info *info)
{
	size_t i = readers_locate(readers, info->name);

	if (i == readers->count) {
		struct reader *list = reallocarray(readers->list, i + 1, sizeof(*list));

		if (!list)
			return false;
		readers->list = list;
		readers->count++;
	}
	reader_describe(&readers->list[i], info);
	return true;
}

void readers_remove(struct readers *readers, const char *slot)
{
	size_t i = readers_locate(readers, slot);

	if (i < readers->count)
		readers->list[i] = readers->list[--readers->count];
}

/* A name ends in the reader's number and the slot's. */
static const char *numbers_of(const struct reader *reader)
{
	size_t length = strlen(reader->name);

	return reader->name + (length > NUMBERS_LENGTH ? length - NUMBERS_LENGTH : 0);
}

static int compare_numbers(const void *a, const void *b)
{
	return strcmp(numbers_of(a), numbers_of(b));
}

bool readers_replace(struct readers *readers, const struct slotd_listing *listing)
{
	struct reader *list = calloc(listing->slot_count + 1, sizeof(*list));

	if (!list)
		return false;
	for (size_t i = 0; i < listing->slot_count; i++)
		reader_describe(&list[i], listing->slots[i]);
	qsort(list, listing->slot_count, sizeof(*list), compare_numbers);
	readers_clear(readers);
	*readers = (struct readers){ list, listing->slot_count };
	return true;
}

/* The digest is made of the readers' ids, which the daemon never reuses. */
uint64_t readers_digest(const struct readers *readers)
{
	uint64_t digest = 1;

	for (size_t i = 0; i < readers->count; i++) {
		uint64_t mixed = readers->list[i].reader_id * UINT64_C(0x9E3779B97F4A7C15);

		digest += mixed ^ mixed >> 32;
	}
	return digest;
}

static void carry_count(struct reader *reader, const struct reader *before)
{
	bool moved = (before->state ^ reader->state) & SCARD_STATE_PRESENT;

	reader->carried = before->carried;
	if (reader->reader_id != before->reader_id)
		reader->carried += before->card_changes + moved - reader->card_changes;
	reader->state &= ~STATE_COUNT_MASK;
	reader->state |= state_from_count(reader->card_changes + reader->carried);
}

void history_update(struct history *history, struct readers *readers)
{
	struct reader *copy = calloc(readers->count + 1, sizeof(*copy));
	uint64_t digest = readers_digest(readers);

	if (history->digest && history->digest != digest)
		history->reader_changes++;
	history->digest = digest;

	for (size_t i = 0; i < readers->count; i++) {
		const struct reader *before = readers_find(&history->last, readers->list[i].name);

		if (before)
			carry_count(&readers->list[i], before);
		if (copy)
			copy[i] = readers->list[i];
	}
	if (!copy)
		return;
	readers_clear(&history->last);
	history->last = (struct readers){ copy, readers->count };
}

void history_done(struct history *history)
{
	readers_clear(&history->last);
}
