/* Lays out the entries of the table. */
#include "table.h"

#include <string.h>

/* What follows the name. */
struct entry_tail {
	uint32_t card_changes;
	uint32_t status;
	int32_t sharing;
	uint8_t atr[MAX_ATR_SIZE + 3];
	uint32_t atr_size;
	uint32_t protocol;
};

/* A process that has seen a longer table fails on a shorter one, so the length never shrinks. */
uint32_t table_long_length(const struct readers *readers)
{
	static uint32_t longest = TABLE_LENGTH;

	if (readers->count > longest)
		longest = readers->count < TABLE_LENGTH_MAX ? readers->count : TABLE_LENGTH_MAX;
	return longest;
}

size_t table_entry_size(const struct dialect *dialect)
{
	return dialect->name_size + sizeof(struct entry_tail);
}

void table_encode_entry(const struct dialect *dialect, const struct reader *reader, DWORD protocol,
                        uint8_t *entry)
{
	struct entry_tail tail = {
		.card_changes = (reader->state & STATE_COUNT_MASK) >> 16,
		.status = reader->status,
		.sharing = reader->sharing,
		.atr_size = reader->atr_size,
		.protocol = protocol,
	};

	memcpy(tail.atr, reader->atr, reader->atr_size);
	memset(entry, 0, dialect->name_size);
	memcpy(entry, reader->name, strnlen(reader->name, dialect->name_size - 1));
	memcpy(entry + dialect->name_size, &tail, sizeof(tail));
}
