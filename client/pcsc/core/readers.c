/* Names the readers and lists them. */
#include "readers.h"

#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "context.h"
#include "output.h"
#include "result.h"

#define RECALLED_MAX 16

/* Guarded by the registry's lock. */
static struct reader recalled_list[RECALLED_MAX];
static struct readers recalled = { recalled_list };

DWORD state_from_count(unsigned changes)
{
	return (DWORD)(1 + changes % 0xFFFF) << 16;
}

void reader_describe(struct reader *reader, const struct slotd_slot_info *info)
{
	/* A card counts once it has given its ATR, or has failed to. */
	bool arriving = info->state == SLOTD_CARD_INSERTED && info->atr_size == 0;
	bool present = info->state != SLOTD_CARD_ABSENT && !arriving;

	*reader = (struct reader){
		.reader_id = info->reader->id,
		.card_id = present ? info->card_id : 0,
		.state = state_from_count(info->card_changes - arriving),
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

static void readers_remember(const struct readers *readers)
{
	registry_lock();
	recalled.count = readers->count < RECALLED_MAX ? readers->count : RECALLED_MAX;
	for (size_t i = 0; i < recalled.count; i++)
		recalled.list[i] = readers->list[i];
	registry_unlock();
}

bool readers_recall(const char *name, struct reader *ret)
{
	const struct reader *reader;

	registry_lock();
	reader = readers_find(&recalled, name);
	if (reader)
		*ret = *reader;
	registry_unlock();
	return reader != NULL;
}

LONG readers_fetch(struct readers *readers, struct slotd *slotd)
{
	const struct slotd_listing *listing = NULL;
	bool complete = true;

	readers_clear(readers);
	if (!slotd)
		return SCARD_E_NO_MEMORY;
	slotd_list(slotd, &listing);
	for (size_t i = 0; listing && i < listing->slot_count; i++)
		complete &= readers_update(readers, listing->slots[i]);
	slotd_result_free(listing);
	readers_remember(readers);
	return complete ? result_from_error(slotd_last_error(slotd)) : SCARD_E_NO_MEMORY;
}

static LONG copy_names(const struct readers *readers, char *names, DWORD *size)
{
	char *text = malloc(readers->count * MAX_READERNAME + 1);
	char *end = text;
	LONG result;

	if (!text)
		return SCARD_E_NO_MEMORY;
	for (size_t i = 0; i < readers->count; i++)
		end = stpcpy(end, readers->list[i].name) + 1;
	*end++ = '\0';
	result = output_copy(names, size, text, end - text);
	free(text);
	return result;
}

LONG SCardListReaders(SCARDCONTEXT id, const char *groups, char *names, DWORD *size)
{
	AUTO_CONTEXT context = context_find(id);
	AUTO_READERS readers = { NULL };
	struct slotd *slotd;
	LONG result;

	if (!size)
		return SCARD_E_INVALID_PARAMETER;
	if (!context)
		return SCARD_E_INVALID_HANDLE;
	slotd = context_borrow(context);
	result = readers_fetch(&readers, slotd);
	context_give_back(context, slotd);
	if (result != SCARD_S_SUCCESS)
		return result;
	if (readers.count > 0)
		return copy_names(&readers, names, size);
	*size = 1;
	return SCARD_E_NO_READERS_AVAILABLE;
}

LONG SCardListReaderGroups(SCARDCONTEXT id, char *groups, DWORD *size)
{
	static const char only_group[] = "SCard$DefaultReaders\0";
	AUTO_CONTEXT context = context_find(id);

	if (!context)
		return SCARD_E_INVALID_HANDLE;
	if (!size)
		return SCARD_E_INVALID_PARAMETER;
	return output_copy(groups, size, only_group, sizeof(only_group));
}
