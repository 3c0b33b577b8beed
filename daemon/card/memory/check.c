/* What can be refused before anything is sent: ranges, names, sizes and missing consent. */
#include "card/memory/family.h"

#include <stdio.h>
#include <string.h>

#define NAMES_SIZE 160

bool memory_refuse(struct failure *failure, enum error code, const char *format, ...)
{
	va_list list;

	va_start(list, format);
	failure_set_list(failure, code, format, list);
	va_end(list);
	return false;
}

bool memory_may_lose(const struct memory_request *request, struct failure *failure,
                     const char *format, ...)
{
	char loss[FAILURE_MESSAGE_SIZE];
	va_list list;

	if (request->allow_irreversible)
		return true;
	va_start(list, format);
	vsnprintf(loss, sizeof(loss), format, list);
	va_end(list);
	return memory_refuse(failure, ERROR_IRREVERSIBLE, "%s; allow irreversible steps to go on",
	                     loss);
}

bool memory_may_change(const struct memory_request *request, const struct chip_zone *zone,
                       struct failure *failure)
{
	return memory_may_lose(request, failure, "this changes the zone \"%s\" (0x%X to 0x%X): %s",
	                       zone->name, zone->offset, zone->offset + zone->size - 1,
	                       chip_zone_danger(zone));
}

bool memory_is_restore(const struct memory_request *request)
{
	return request->offset == 0 && request->size == request->chip->size;
}

static void append_name(char names[NAMES_SIZE], const char *name)
{
	size_t length = strlen(names);

	snprintf(names + length, NAMES_SIZE - length, "%s%s", length ? ", " : "", name);
}

/* The message never quotes an unknown name, which may be a code that was typed in its place. */
static bool check_code(const struct chip *chip, const char *name, size_t size,
                       struct failure *failure)
{
	const struct chip_code *code = chip_find_code(chip, name);
	char names[NAMES_SIZE] = "";

	if (!chip->codes->name)
		return memory_refuse(failure, ERROR_NOT_SUPPORTED, "the %s has no code",
		                     chip->name);
	if (!code) {
		for (code = chip->codes; code->name; code++)
			append_name(names, code->name);
		return memory_refuse(failure, ERROR_INVALID, "the %s has no such code; it has %s",
		                     chip->name, names);
	}
	if (size != code->size)
		return memory_refuse(failure, ERROR_INVALID,
		                     "the code \"%s\" of the %s has %u bytes, not %zu", code->name,
		                     chip->name, code->size, size);
	return true;
}

/* A size of 0 is replaced by the size of the rest of the memory. */
static bool check_range(struct memory_request *request, struct failure *failure)
{
	uint32_t end = chip_memory_end(request->chip, request->offset);

	if (request->offset >= end)
		return memory_refuse(failure, ERROR_INVALID,
		                     "address 0x%X is out of range: the %s ends at 0x%X",
		                     request->offset, request->chip->name, end - 1);
	if (request->size > end - request->offset)
		return memory_refuse(failure, ERROR_INVALID,
		                     "%u bytes from 0x%X are out of range: the %s's memory ends at "
		                     "0x%X, which leaves %u",
		                     request->size, request->offset, request->chip->name, end - 1,
		                     end - request->offset);
	if (request->size == 0)
		request->size = end - request->offset;
	return true;
}

/* A header needs consent only if it would change, which write.c checks after reading it. */
static bool check_write(struct memory_request *request, struct failure *failure)
{
	const struct chip *chip = request->chip;

	request->size = request->data.size;
	if (request->size == 0)
		return memory_refuse(failure, ERROR_INVALID, "there are no bytes to write");
	if (request->expected.size && request->expected.size != request->size)
		return memory_refuse(failure, ERROR_INVALID,
		                     "%zu bytes are expected, but %u are to be written",
		                     request->expected.size, request->size);
	if (request->carry && !chip->family->count)
		return memory_refuse(failure, ERROR_NOT_SUPPORTED, "the %s has no write with carry",
		                     chip->name);
	if (request->backup && !(chip->features & CHIP_BACKUP))
		return memory_refuse(failure, ERROR_NOT_SUPPORTED, "the %s has no backup bits",
		                     chip->name);
	if (!check_range(request, failure))
		return false;
	if (memory_is_restore(request))
		return true;
	for (const struct chip_zone *zone = chip_zone_at(chip, request->offset);
	     zone->name && zone->offset < request->offset + request->size; zone++)
		if (zone->kind != ZONE_DATA && zone->kind != ZONE_HEADER &&
		    !memory_may_change(request, zone, failure))
			return false;
	return true;
}

static bool check_protect(struct memory_request *request, struct failure *failure)
{
	const struct chip *chip = request->chip;

	if (request->size == 0 || request->offset >= chip->protectable ||
	    request->size > chip->protectable - request->offset)
		return memory_refuse(
			failure, ERROR_INVALID,
			"name at least one byte from 0x0 to 0x%X: only those of the %s "
			"can be protected",
			chip->protectable - 1, chip->name);
	if (request->data.size && request->data.size != request->size)
		return memory_refuse(failure, ERROR_INVALID,
		                     "%zu bytes are expected, but %u are to be protected",
		                     request->data.size, request->size);
	return memory_may_lose(
		request, failure, "bytes 0x%X to 0x%X could never be changed again%s",
		request->offset, request->offset + request->size - 1,
		chip->codes->counter && request->offset + request->size > chip->codes->counter
			? ", and a frozen try counter or code may lock the card"
			: "");
}

/* Sets the range to the word that holds the offset or, given a key, to the whole zone. */
static bool check_erase(struct memory_request *request, struct failure *failure)
{
	const struct chip_zone *zone;

	request->size = 1;
	if (!check_range(request, failure))
		return false;
	zone = chip_zone_at(request->chip, request->offset);
	if (request->data.size == 0) {
		request->offset &= ~1U;
		request->size = 2;
		return zone->kind == ZONE_DATA || memory_may_change(request, zone, failure);
	}

	if (!zone->keyed)
		return memory_refuse(
			failure, ERROR_INVALID,
			"the zone \"%s\" has no erase key; erase its words without one",
			zone->name);
	if (request->data.size != zone[1].size)
		return memory_refuse(failure, ERROR_INVALID,
		                     "the key of the zone \"%s\" has %u bytes, not %zu", zone->name,
		                     zone[1].size, request->data.size);
	request->offset = zone->offset;
	request->size = zone->size;
	return memory_may_lose(
		request, failure, "all %u bytes of the zone \"%s\" would be lost%s", zone->size,
		zone->name,
		zone[2].kind == ZONE_TRIES
			? ", and one of the card's counted erasures, right key or wrong"
			: "");
}

static bool check_fuse(const struct memory_request *request, struct failure *failure)
{
	const struct chip_fuse *fuse = chip_find_fuse(request->chip, request->name);
	char names[NAMES_SIZE] = "";

	if (fuse)
		return memory_may_lose(request, failure, "once the fuse \"%s\" is blown, %s",
		                       fuse->name, fuse->effect);
	for (fuse = request->chip->fuses; fuse->name; fuse++)
		append_name(names, fuse->name);
	return memory_refuse(failure, ERROR_INVALID, "the %s has no such fuse; it has %s",
	                     request->chip->name, names);
}

/* Sets the range to the record's whole area. */
static bool check_record(struct memory_request *request, struct failure *failure)
{
	const struct chip *chip = request->chip;
	size_t size = request->value.size;
	uint32_t offset = request->offset, end;

	if (size == 0 || size > RECORD_VALUE_MAX)
		return memory_refuse(failure, ERROR_INVALID,
		                     "a record's value has 1 to %d bytes, not %zu",
		                     RECORD_VALUE_MAX, size);
	if (request->expected.size && request->expected.size != size)
		return memory_refuse(failure, ERROR_INVALID,
		                     "%zu bytes are expected, but the record's value has %zu",
		                     request->expected.size, size);
	request->size =
		record_upper_start(offset, size, chip_tear_size(chip)) + record_copy_size(size);
	/* These chips erase the whole word that holds the last byte. */
	if (chip->family->clears_only)
		request->size += (offset + request->size) % 2;
	if (offset >= chip->size || request->size > chip->size - offset)
		return memory_refuse(
			failure, ERROR_INVALID,
			"at 0x%X the record takes %u bytes, which is out of range: the "
			"%s ends at 0x%X",
			offset, request->size, chip->name, chip->size - 1);
	end = offset + request->size;
	for (const struct chip_zone *zone = chip_zone_at(chip, offset);
	     zone->name && zone->offset < end; zone++)
		if (zone->kind != ZONE_DATA || (zone->keyed && offset <= zone->offset))
			return memory_refuse(failure, ERROR_INVALID,
			                     "the record takes 0x%X to 0x%X, but the %szone \"%s\" "
			                     "at 0x%X is no plain data; choose another offset",
			                     offset, end - 1, zone->keyed ? "start of the " : "",
			                     zone->name, zone->offset);
	return true;
}

static bool check_action(struct memory_request *request, struct failure *failure)
{
	switch (request->action) {
	case MEMORY_PRESENT:
		return request->code_count > 0 ||
		       memory_refuse(failure, ERROR_INVALID, "name a code or an action");
	case MEMORY_INSPECT:
		request->size = request->chip->protectable;
		return true;
	case MEMORY_READ:
		return check_range(request, failure);
	case MEMORY_WRITE:
		return check_write(request, failure);
	case MEMORY_PROTECT:
		return check_protect(request, failure);
	case MEMORY_ERASE:
		return check_erase(request, failure);
	case MEMORY_CHANGE_CODE:
		return check_code(request->chip, request->name, request->data.size, failure) &&
		       memory_may_lose(request, failure, "%s",
		                       chip_zone_danger(&(struct chip_zone){ .kind = ZONE_CODE }));
	case MEMORY_BLOW_FUSE:
		return check_fuse(request, failure);
	case MEMORY_READ_RECORD:
	case MEMORY_WRITE_RECORD:
		return check_record(request, failure);
	case MEMORY_COUNT:
	case MEMORY_AUTHENTICATE:
		break;
	}
	return true;
}

bool memory_check_arguments(struct memory_request *request, struct failure *failure)
{
	const struct chip *chip = request->chip;

	for (size_t i = 0; i < request->code_count; i++)
		if (!check_code(chip, request->codes[i].name, request->codes[i].value.size,
		                failure))
			return false;
	return (!chip->family->check || chip->family->check(request, failure)) &&
	       check_action(request, failure);
}

bool memory_reader_supports(const struct model *model, unsigned slot_index, const struct chip *chip)
{
	if (model->framing == FRAMING_ACR30U && !chip->family->native_type)
		return false;
	return (model->memory_types >> chip->family->type & 1) && slot_index < 8 &&
	       (model->memory_slots >> slot_index & 1);
}

bool memory_request_writes(const struct memory_request *request)
{
	if (request->code_count > 0)
		return true;
	if (request->action == MEMORY_COUNT)
		return request->debit > 0;
	/* Authentication spends a try, except on the counter chips, which give a certificate. */
	if (request->action == MEMORY_AUTHENTICATE)
		return !(request->chip->features & CHIP_CERTIFICATE);
	return request->action != MEMORY_INSPECT && request->action != MEMORY_READ &&
	       request->action != MEMORY_READ_RECORD;
}

static bool is_seed(const struct chip *chip, const char *name)
{
	const struct chip_code *code = chip_find_code(chip, name);

	return code && code->selector == SEED_SELECTOR;
}

bool memory_request_needs_random(const struct memory_request *request)
{
	for (size_t i = 0; i < request->code_count; i++)
		if (is_seed(request->chip, request->codes[i].name))
			return true;
	return request->action == MEMORY_CHANGE_CODE && is_seed(request->chip, request->name);
}
