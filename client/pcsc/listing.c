/* Lists the readers. */
#include "listing.h"

#include <stdlib.h>
#include <string.h>

#include "context.h"
#include "output.h"
#include "result.h"

#define RECALLED_MAX 16

/* Guarded by the registry's lock. */
static struct reader recalled[RECALLED_MAX];
static size_t oldest;

static struct reader *find_recalled(const char *name)
{
	for (size_t i = 0; *name && i < RECALLED_MAX; i++)
		if (strcmp(recalled[i].name, name) == 0)
			return &recalled[i];
	return NULL;
}

void listing_remember(const struct reader *reader)
{
	struct reader *place;

	registry_lock();
	place = find_recalled(reader->name);
	if (!place)
		place = &recalled[oldest++ % RECALLED_MAX];
	*place = *reader;
	registry_unlock();
}

bool listing_recall(const char *name, struct reader *ret)
{
	const struct reader *reader;

	registry_lock();
	reader = find_recalled(name);
	if (reader)
		*ret = *reader;
	registry_unlock();
	return reader != NULL;
}

LONG listing_fetch(struct readers *readers, struct slotd *slotd)
{
	const struct slotd_listing *listing;
	bool complete;

	if (!slotd)
		return SCARD_E_NO_MEMORY;
	if (slotd_list(slotd, &listing) != SLOTD_OK)
		return result_from_error(slotd_last_error(slotd));
	complete = readers_replace(readers, listing);
	slotd_result_free(listing);
	for (size_t i = 0; i < readers->count; i++)
		listing_remember(&readers->list[i]);
	return complete ? SCARD_S_SUCCESS : SCARD_E_NO_MEMORY;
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
	result = listing_fetch(&readers, slotd);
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
