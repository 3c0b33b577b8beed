/* Look-ups in the table of chips. */
#include "card/memory/family.h"

#include <strings.h>

const struct chip *chip_find(const char *name)
{
	for (size_t i = 0; i < chip_count; i++)
		if (strcasecmp(chips[i].name, name) == 0)
			return &chips[i];
	return NULL;
}

const struct chip_code *chip_find_code(const struct chip *chip, const char *name)
{
	for (const struct chip_code *code = chip->codes; code->name; code++)
		if (!*name || strcasecmp(code->name, name) == 0)
			return code;
	return NULL;
}

const struct chip_fuse *chip_find_fuse(const struct chip *chip, const char *name)
{
	for (const struct chip_fuse *fuse = chip->fuses; fuse->name; fuse++)
		if (strcasecmp(fuse->name, name) == 0)
			return fuse;
	return NULL;
}

const struct chip_zone *chip_zone_at(const struct chip *chip, uint32_t address)
{
	for (const struct chip_zone *zone = chip->zones; zone->name; zone++)
		if (address < zone->offset + zone->size)
			return zone;
	return NULL;
}

uint32_t chip_memory_end(const struct chip *chip, uint32_t address)
{
	uint32_t end = chip->size;

	if (address >= chip->size)
		for (const struct chip_zone *zone = chip->zones; zone->name; zone++)
			end = zone->offset + zone->size;
	return end;
}

uint8_t chip_card_type(const struct chip *chip)
{
	return chip->family->type;
}

uint32_t chip_tear_size(const struct chip *chip)
{
	/* The AT24C1024's real page is twice what the readers can write at once. */
	uint32_t page = chip->size > 0x10000 ? 2 * chip->page_size : chip->page_size;

	return chip->family->paged && page > chip->family->tear_size ? page
	                                                             : chip->family->tear_size;
}

uint8_t chip_placeholder(const struct chip *chip)
{
	return chip->family->clears_only ? 0xFF : 0x00;
}

const char *chip_zone_danger(const struct chip_zone *zone)
{
	if (zone->danger)
		return zone->danger;
	switch (zone->kind) {
	case ZONE_HEADER:
		return "readers and the issuer may no longer recognise the card";
	case ZONE_VALUE:
		return "the card's prepaid value would be lost";
	case ZONE_TRIES:
		return "tries would be lost, and without any the card is locked for good";
	case ZONE_CODE:
		return "the present code would be lost, and a forgotten code locks the card";
	case ZONE_DATA:
	case ZONE_CONTROL:
		break;
	}
	return "the card could become unreadable or read-only for good";
}
