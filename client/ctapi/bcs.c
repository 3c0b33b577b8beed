/* RESET CT, REQUEST ICC, GET STATUS and EJECT ICC. */
#include "bcs.h"

#include <stdio.h>

#define HEADER_SIZE 4
#define CLASS_BCS 0x20
#define TAG_WAITING_TIME 0x80
#define MEMORY_HEADER_SIZE 4

enum instruction {
	RESET_CT = 0x11,
	REQUEST_ICC = 0x12,
	GET_STATUS = 0x13,
	EJECT_ICC = 0x15,
};

/* The low nibble of P2. The high nibble is for a display. */
enum answer {
	ANSWER_NOTHING,
	ANSWER_ATR,
	ANSWER_HISTORICAL_BYTES,
};

enum subject {
	SUBJECT_MAKER = 0x46,
	SUBJECT_CARDS = 0x80,
	SUBJECT_UNITS = 0x81,
};

enum card_status {
	CARD_NONE = 0x00,
	CARD_PRESENT = 0x03,
	CARD_ACTIVE = 0x05,
};

enum status {
	STATUS_DONE = 0x9000,
	STATUS_PROCESSOR_CARD = 0x9001,
	STATUS_CARD_TAKEN = 0x9001,
	STATUS_TIME_IS_UP = 0x6200,
	STATUS_ALREADY_ACTIVE = 0x6201,
	STATUS_RESET_FAILED = 0x6400,
	STATUS_WRONG_LENGTH = 0x6700,
	STATUS_WRONG_PARAMETERS = 0x6A00,
	STATUS_WRONG_INSTRUCTION = 0x6D00,
	STATUS_WRONG_CLASS = 0x6E00,
};

struct command {
	struct terminal *terminal;
	struct unit *unit; /* NULL for the terminal itself. */
	uint8_t p2;
	const uint8_t *data;
	size_t size;
	struct reply *reply;
};

static enum slotd_code finish(const struct command *command, enum status status)
{
	reply_add_status(command->reply, status);
	return SLOTD_OK;
}

/* ---- Resets ---- */

/* The historical bytes follow the last group of interface bytes (ISO 7816-3, 8.2). */
static void add_historical_bytes(struct reply *reply, const uint8_t *atr, size_t size)
{
	size_t indicator = 1, end = SIZE_MAX;

	while (indicator < size) {
		size_t last = indicator + __builtin_popcount(atr[indicator] >> 4);

		if (!(atr[indicator] & 0x80)) {
			end = last + 1;
			break;
		}
		indicator = last;
	}
	if (end <= size && (atr[1] & 0x0FU) <= size - end)
		reply_add(reply, atr + end, atr[1] & 0x0F);
}

/* Of a memory card's made-up ATR, only the four bytes at the end are the card's (ISO 7816-10). */
static void add_answer(struct reply *reply, enum answer answer, const struct slotd_slot_info *info)
{
	size_t own_size = answer == ANSWER_ATR ? MEMORY_HEADER_SIZE : MEMORY_HEADER_SIZE / 2;

	if (answer == ANSWER_NOTHING)
		return;
	if (info->memory_card && info->atr_size >= own_size)
		reply_add(reply, info->atr + info->atr_size - own_size, own_size);
	else if (answer == ANSWER_ATR)
		reply_add(reply, info->atr, info->atr_size);
	else
		add_historical_bytes(reply, info->atr, info->atr_size);
}

static enum slotd_code activate(const struct command *command, enum status if_no_card)
{
	const struct slotd_slot_info *info;
	enum slotd_code code = unit_activate(command->unit, SLOTD_RESET, &info);

	switch (code) {
	case SLOTD_OK:
		add_answer(command->reply, command->p2 & 0x0F, info);
		code = finish(command, info->memory_card ? STATUS_DONE : STATUS_PROCESSOR_CARD);
		break;
	case SLOTD_ERROR_NO_CARD:
		code = finish(command, if_no_card);
		break;
	case SLOTD_ERROR_CARD_CHANGED:
	case SLOTD_ERROR_CARD_MUTE:
	case SLOTD_ERROR_CARD_PROTOCOL:
	case SLOTD_ERROR_EXCLUSIVE:
		code = finish(command, STATUS_RESET_FAILED);
		break;
	default:
		break;
	}
	slotd_result_free(info);
	return code;
}

static enum slotd_code reset_ct(const struct command *command)
{
	if (command->size > 0)
		return finish(command, STATUS_WRONG_LENGTH);
	if (command->p2 > ANSWER_HISTORICAL_BYTES)
		return finish(command, STATUS_WRONG_PARAMETERS);
	if (command->unit)
		return activate(command, STATUS_RESET_FAILED);
	for (size_t i = 0; i < command->terminal->unit_count; i++)
		unit_deactivate(&command->terminal->units[i]);
	return finish(command, STATUS_DONE);
}

/* ---- Cards that come and go ---- */

/*
 * The data is either one byte of seconds, or a list of data objects, one of which may give the
 * seconds. Returns -1 if the data is malformed.
 */
static int waiting_time_ms(const struct command *command)
{
	const uint8_t *data = command->data;
	int seconds = 0;

	if (command->size == 1)
		return data[0] * 1000;
	for (size_t at = 0; at < command->size; at += 2 + data[at + 1]) {
		if (command->size - at < 2 || command->size - at - 2 < data[at + 1])
			return -1;
		if (data[at] == TAG_WAITING_TIME && data[at + 1] != 1)
			return -1;
		if (data[at] == TAG_WAITING_TIME)
			seconds = data[at + 2];
	}
	return seconds * 1000;
}

/* The wait uses a handle of its own, since it would change the binding of the unit's handle. */
static enum slotd_code wait_for(const struct command *command, bool removal, int timeout_ms)
{
	struct slotd_slot *slot = slotd_slot_new(command->terminal->slotd, command->unit->name);
	enum slotd_code code;

	if (!slot)
		return SLOTD_ERROR_LIMIT;
	slotd_slot_set_wait_timeout(slot, timeout_ms);
	code = removal ? slotd_wait_removal(slot) : slotd_wait_card(slot, 0, NULL);
	slotd_slot_free(slot);
	return code;
}

static enum slotd_code read_card_statuses(const struct terminal *terminal, uint8_t *statuses)
{
	const struct slotd_listing *listing;
	enum slotd_code code = slotd_list(terminal->slotd, &listing);

	for (size_t i = 0; i < terminal->unit_count && code == SLOTD_OK; i++) {
		const struct slotd_slot_info *info = unit_find(&terminal->units[i], listing);

		if (!info)
			code = SLOTD_ERROR_NO_READER;
		else if (unit_is_active(&terminal->units[i], info))
			statuses[i] = CARD_ACTIVE;
		else
			statuses[i] = info->card_id ? CARD_PRESENT : CARD_NONE;
	}
	slotd_result_free(listing);
	return code;
}

static size_t unit_index(const struct command *command)
{
	return command->unit - command->terminal->units;
}

static enum slotd_code request_icc(const struct command *command)
{
	int timeout_ms = waiting_time_ms(command);
	uint8_t statuses[UNITS_MAX] = { 0 };
	enum slotd_code code;

	if (timeout_ms < 0)
		return finish(command, STATUS_WRONG_LENGTH);
	if (!command->unit || (command->p2 & 0x0F) > ANSWER_HISTORICAL_BYTES)
		return finish(command, STATUS_WRONG_PARAMETERS);
	code = read_card_statuses(command->terminal, statuses);
	if (code != SLOTD_OK)
		return code;
	if (statuses[unit_index(command)] == CARD_ACTIVE)
		return finish(command, STATUS_ALREADY_ACTIVE);
	/* However the wait ends, the activation finds out what is there. */
	if (statuses[unit_index(command)] == CARD_NONE && timeout_ms > 0)
		wait_for(command, false, timeout_ms);
	return activate(command, STATUS_TIME_IS_UP);
}

static enum slotd_code eject_icc(const struct command *command)
{
	int timeout_ms = waiting_time_ms(command);
	enum slotd_code code;

	if (timeout_ms < 0)
		return finish(command, STATUS_WRONG_LENGTH);
	if (!command->unit)
		return finish(command, STATUS_WRONG_PARAMETERS);
	unit_deactivate(command->unit);
	if (timeout_ms == 0)
		return finish(command, STATUS_DONE);
	code = wait_for(command, true, timeout_ms);
	if (code == SLOTD_OK || code == SLOTD_ERROR_TIMEOUT)
		return finish(command, code == SLOTD_OK ? STATUS_CARD_TAKEN : STATUS_TIME_IS_UP);
	return code;
}

/* ---- Status ---- */

/*
 * One card's status is a bare byte, which old programs expect and newer ones accept. Several
 * statuses need a tag and a length.
 */
static enum slotd_code tell_cards(const struct command *command)
{
	size_t count = command->unit ? 1 : command->terminal->unit_count;
	uint8_t statuses[UNITS_MAX] = { 0 };
	enum slotd_code code = read_card_statuses(command->terminal, statuses);

	if (code != SLOTD_OK)
		return code;
	if (count > 1)
		reply_add(command->reply, (const uint8_t[]){ SUBJECT_CARDS, count }, 2);
	reply_add(command->reply, statuses + (command->unit ? unit_index(command) : 0), count);
	return finish(command, STATUS_DONE);
}

/* Five characters each for the maker (ZZ is no country), the model and the version. */
static enum slotd_code tell_maker(const struct command *command)
{
	char text[16];

	snprintf(text, sizeof(text), "ZZSLDSLOTD%-5.5s", SLOTD_VERSION);
	reply_add(command->reply, text, sizeof(text) - 1);
	return finish(command, STATUS_DONE);
}

static enum slotd_code tell_units(const struct command *command)
{
	size_t count = command->terminal->unit_count;

	reply_add(command->reply, (const uint8_t[]){ SUBJECT_UNITS, count }, 2);
	for (size_t number = 1; number <= count; number++)
		reply_add(command->reply, &(uint8_t){ number }, 1);
	return finish(command, STATUS_DONE);
}

static enum slotd_code get_status(const struct command *command)
{
	if (command->size > 0)
		return finish(command, STATUS_WRONG_LENGTH);
	if (command->p2 == SUBJECT_CARDS)
		return tell_cards(command);
	if (command->p2 == SUBJECT_MAKER && !command->unit)
		return tell_maker(command);
	if (command->p2 == SUBJECT_UNITS && !command->unit)
		return tell_units(command);
	return finish(command, STATUS_WRONG_PARAMETERS);
}

/* ---- Commands ---- */

/* Commands have the form of short APDUs: a header, perhaps Lc and data, perhaps Le. */
static bool command_take_data(struct command *command, const uint8_t *bytes, size_t size)
{
	if (size <= HEADER_SIZE + 1)
		return size >= HEADER_SIZE;
	command->size = bytes[HEADER_SIZE];
	command->data = bytes + HEADER_SIZE + 1;
	size -= HEADER_SIZE + 1;
	return size == command->size || size == command->size + 1;
}

enum slotd_code bcs_run(struct terminal *terminal, const uint8_t *bytes, size_t size,
                        struct reply *reply)
{
	static enum slotd_code (*const handlers[])(const struct command *command) = {
		[RESET_CT] = reset_ct,
		[REQUEST_ICC] = request_icc,
		[GET_STATUS] = get_status,
		[EJECT_ICC] = eject_icc,
	};
	struct command command = { terminal, .reply = reply };

	if (!command_take_data(&command, bytes, size))
		return finish(&command, STATUS_WRONG_LENGTH);
	if (bytes[0] != CLASS_BCS)
		return finish(&command, STATUS_WRONG_CLASS);
	if (bytes[1] > EJECT_ICC || !handlers[bytes[1]])
		return finish(&command, STATUS_WRONG_INSTRUCTION);
	if (bytes[2] > terminal->unit_count)
		return finish(&command, STATUS_WRONG_PARAMETERS);
	command.unit = bytes[2] > 0 ? &terminal->units[bytes[2] - 1] : NULL;
	command.p2 = bytes[3];
	return handlers[bytes[1]](&command);
}
