/* Remembers the card type for each slot, since it is chosen on one handle and used on another. */
#include "card-type.h"

#include <stdlib.h>
#include <string.h>

#include "slotd-acr30.h"

#define TYPE_SIZE_MAX 4
#define MEMORY_ATR "\x3B\x04"

struct choice {
	LIST_ENTRY(choice) link;
	char slot[SLOT_NAME_SIZE];
	uint64_t reader_id;
	const struct card_type *type; /* NULL: go by the ATR. */
};

static const struct card_type types[] = {
	{ NULL, CT_MCU },
	{ NULL, CT_MCU_T0 },
	{ NULL, CT_MCU_T1 },
	{ NULL, CT_MCU_AUTO },
	/* Nothing tells an I2C chip's size, so take the largest that the ACR30U addresses. */
	{ "at24c16", CT_IIC_AUTO, .safe_page = 4 },
	/* At these sizes the makers disagree on the page, so the smallest is taken. */
	{ "gfm1k", CT_IIC_1K },
	{ "gfm2k", CT_IIC_2K },
	{ "gfm4k", CT_IIC_4K },
	{ "gfm8k", CT_IIC_8K },
	{ "at24c16", CT_IIC_16K },
	{ "at24c32", CT_IIC_32K },
	{ "at24c64", CT_IIC_64K },
	{ "at24c128", CT_IIC_128K },
	{ "at24c256", CT_IIC_256K },
	{ "at24c512", CT_IIC_512K },
	{ "at24c1024", CT_IIC_1024K },
	{ "sle4418", CT_SLE4418, .protectable = 1024 },
	{ "sle4428", CT_SLE4428, .protectable = 1024, .code_size = 2 },
	{ "sle4432", CT_SLE4432, .protectable = 32 },
	{ "sle4442", CT_SLE4442, .protectable = 32, .code_size = 3, .changes_code = true },
	{ "sle4406", CT_SLE4406, .code_size = 3, .is_counter = true },
	{ "sle4436", CT_SLE4436, .code_size = 3, .is_counter = true },
	{ "sle5536", CT_SLE5536, .code_size = 3, .is_counter = true },
};

static const struct card_type *type_by_number(uint32_t number)
{
	for (size_t i = 0; i < sizeof(types) / sizeof(*types); i++)
		if (types[i].number == number)
			return &types[i];
	return NULL;
}

static bool atr_starts_with(const struct reader *reader, const char *bytes)
{
	return reader->atr_size >= strlen(bytes) && memcmp(reader->atr, bytes, strlen(bytes)) == 0;
}

/*
 * Knows only the headers that leave no doubt about the family: those of ISO 7816-10, and ACS's mark
 * for I2C.
 */
static const struct card_type *type_by_atr(const struct reader *reader)
{
	if (atr_starts_with(reader, MEMORY_ATR "\xA2\x13"))
		return type_by_number(CT_SLE4442);
	if (atr_starts_with(reader, MEMORY_ATR "\x92\x23"))
		return type_by_number(CT_SLE4428);
	return atr_starts_with(reader, MEMORY_ATR "I2C.") ? type_by_number(CT_IIC_AUTO) : NULL;
}

static struct choice *choice_find(const struct card_types *chosen, const char *slot)
{
	struct choice *choice;

	LIST_FOREACH (choice, &chosen->choices, link)
		if (strcmp(choice->slot, slot) == 0)
			return choice;
	return NULL;
}

static LONG choice_store(struct card_types *chosen, const struct reader *reader,
                         const struct card_type *type)
{
	struct choice *choice = choice_find(chosen, reader->slot);

	if (!choice) {
		choice = malloc(sizeof(*choice));
		if (!choice)
			return SCARD_E_NO_MEMORY;
		memcpy(choice->slot, reader->slot, sizeof(choice->slot));
		LIST_INSERT_HEAD(&chosen->choices, choice, link);
	}
	choice->reader_id = reader->reader_id;
	choice->type = type;
	return SCARD_S_SUCCESS;
}

void card_types_done(struct card_types *chosen)
{
	struct choice *choice, *next;

	for (choice = LIST_FIRST(&chosen->choices); choice; choice = next) {
		next = LIST_NEXT(choice, link);
		free(choice);
	}
	LIST_INIT(&chosen->choices);
}

LONG card_types_choose(struct card_types *chosen, const struct reader *reader, const uint8_t *input,
                       size_t size)
{
	const struct card_type *type = NULL;
	uint32_t number = 0;
	LONG result;

	/* A DWORD, which is what the manual's programs pass, may have eight bytes here. */
	for (size_t i = 0; i < size && i < TYPE_SIZE_MAX; i++)
		number |= (uint32_t)input[i] << 8 * i;
	if (size > 0) {
		type = type_by_number(number);
		if (!type)
			return SCARD_E_CARD_UNSUPPORTED;
	}
	pthread_mutex_lock(&chosen->mutex);
	result = choice_store(chosen, reader, type);
	pthread_mutex_unlock(&chosen->mutex);
	return result;
}

const struct card_type *card_types_find(struct card_types *chosen, const struct reader *reader)
{
	const struct card_type *type = NULL;
	const struct choice *choice;

	pthread_mutex_lock(&chosen->mutex);
	choice = choice_find(chosen, reader->slot);
	if (choice && choice->reader_id == reader->reader_id)
		type = choice->type;
	pthread_mutex_unlock(&chosen->mutex);
	if (!type)
		return type_by_atr(reader);
	return type->chip ? type : NULL;
}
