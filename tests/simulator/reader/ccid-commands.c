/* What each CCID command does (CCID 1.1 clause 6.1). */
#include "reader/ccid-commands.h"

#include <string.h>

#include "base/record.h"
#include "reader/acs.h"
#include "reader/exchange.h"
#include "reader/line.h"
#include "reader/model.h"

/* wLevelParameter and bChainParameter. */
enum chain {
	CHAIN_WHOLE = 0x00,
	CHAIN_MORE_FOLLOWS = 0x01,
	CHAIN_CONTINUES = 0x02,
	CHAIN_MIDDLE = 0x03,
	CHAIN_SEND_NEXT = 0x10,
};

static uint8_t specific_byte(const struct command *command)
{
	return command->message->data[CCID_SPECIFIC];
}

static unsigned level_parameter(const struct command *command)
{
	return bytes_get_le(command->message->data + CCID_SPECIFIC + 1, 2);
}

static bool voltage_is_supported(const struct slot *slot, uint8_t selection)
{
	if (selection == 0)
		return slot->reader->model->takes_any_voltage ||
		       slot->abilities->features & (FEATURE_AUTO_VOLTAGE | FEATURE_AUTO_ACTIVATION);
	return selection <= 3 && slot->abilities->voltages & 1U << (selection - 1);
}

static enum slot_result power_on(struct command *command)
{
	struct slot *slot = command->slot;
	uint8_t selection = specific_byte(command);

	if (!voltage_is_supported(slot, selection)) {
		violation(slot->name, "voltage-unsupported", "bPowerSelect %02X", selection);
		return SLOT_BAD_BYTE_7;
	}
	if (slot->card && slot->card->memory && slot->index >= slot->reader->model->memory_slots)
		return SLOT_MUTE;
	return slot_power_on(slot, selection ? 1U << (selection - 1) : 0, command->reply);
}

static enum slot_result power_off(struct command *command)
{
	struct slot *slot = command->slot;
	bool showed_card = slot_shows_card(slot);

	slot_power_off(slot);
	slot->reader->settings.got_power_off = true;
	slot->changed |= showed_card != slot_shows_card(slot);
	return SLOT_OK;
}

static enum slot_result succeed(struct command *command)
{
	return SLOT_OK;
}

static enum slot_result unsupported(struct command *command)
{
	return SLOT_UNSUPPORTED;
}

static size_t parameters_size(uint8_t protocol)
{
	return protocol == 1 ? 7 : 5;
}

static enum slot_result get_parameters(struct command *command)
{
	const struct parameters *parameters = &command->slot->parameters;

	if (!slot_card(command->slot))
		return SLOT_MUTE;
	command->detail = parameters->protocol;
	BYTES_ADD(command->reply, parameters->fidi, parameters->checksum_convention,
	          parameters->guard, parameters->waiting, parameters->clock_stop, parameters->ifsc,
	          parameters->nad);
	g_byte_array_set_size(command->reply, parameters_size(parameters->protocol));
	return SLOT_OK;
}

static enum slot_result reset_parameters(struct command *command)
{
	slot_reset_parameters(command->slot);
	return get_parameters(command);
}

/* Returns the offset in the message of the first field that is out of range. */
static enum slot_result find_bad_parameter(const struct slot *slot, const struct parameters *wanted)
{
	bool t1 = wanted->protocol == 1;

	if ((wanted->checksum_convention & ~(t1 ? 0x03 : 0x02)) != (t1 ? 0x10 : 0x00))
		return 11;
	/* Some cards ask for a reserved BWI, and the host is not to blame for passing it on. */
	if (t1 && wanted->waiting > 0x9F && wanted->waiting != slot->card->atr.bwi_cwi)
		return 13;
	if (wanted->clock_stop > 3)
		return 14;
	if (wanted->ifsc == 0xFF)
		return 15;
	if (wanted->nad && !(slot->abilities->features & FEATURE_NAD))
		return 16;
	return SLOT_OK;
}

static enum slot_result set_parameters(struct command *command)
{
	struct slot *slot = command->slot;
	uint8_t protocol = specific_byte(command), bytes[sizeof(struct parameters)] = { protocol };
	struct parameters wanted;
	enum slot_result result;

	if (!slot->voltage)
		return SLOT_MUTE;
	if (slot->card->memory)
		return slot->reader->model->memory_parameters_error;
	if (slot->reader->quirks.parameters_error != ACCEPTS_PARAMETERS)
		return slot->reader->quirks.parameters_error;
	if (protocol > 1 || !(slot->abilities->protocols & 1U << protocol)) {
		result = SLOT_BAD_BYTE_7;
	} else if (command->data->len != parameters_size(protocol)) {
		result = SLOT_BAD_LENGTH;
	} else {
		memcpy(bytes + 1, command->data->data, command->data->len);
		memcpy(&wanted, bytes, sizeof(wanted));
		result = find_bad_parameter(slot, &wanted);
	}
	if (result != SLOT_OK) {
		violation(slot->name, "bad-parameters", "the field at offset %d is wrong", result);
		return result;
	}
	result = line_set_parameters(slot, wanted);
	return result == SLOT_OK ? get_parameters(command) : result;
}

static enum slot_result set_rate_and_clock(struct command *command)
{
	struct slot *slot = command->slot;
	const struct abilities *abilities = slot->abilities;
	uint32_t clock_khz, rate;

	if (command->data->len != 8) {
		violation(slot->name, "bad-length", "a clock and a rate take 8 bytes");
		return SLOT_BAD_LENGTH;
	}
	clock_khz = bytes_get_le(command->data->data, 4);
	rate = bytes_get_le(command->data->data + 4, 4);
	if (clock_khz == 0 || clock_khz > MAX(abilities->clock_khz, abilities->max_clock_khz) ||
	    !(abilities_allow_rate(abilities, rate) ||
	      rates_match(rate, fidi_rate(FIDI_DEFAULT, clock_khz)))) {
		violation(slot->name, "rate-unsupported", "%u bit/s at %u kHz", rate, clock_khz);
		return SLOT_BAD_DATA;
	}
	slot->clock_khz = clock_khz;
	slot->rate = rate;
	g_byte_array_append(command->reply, command->data->data, command->data->len);
	return SLOT_OK;
}

static enum slot_result stop_or_start_clock(struct command *command)
{
	return command->slot->abilities->features & FEATURE_CLOCK_STOP ? SLOT_OK : SLOT_UNSUPPORTED;
}

static enum slot_result escape(struct command *command)
{
	struct reader *reader = command->channel->reader;

	reader->counters.values[COUNT_ESCAPES]++;
	return reader->model->escape ? reader->model->escape(command) : pin_pad_escape(command);
}

static enum slot_result secure(struct command *command)
{
	return pin_pad_secure(command);
}

static size_t reply_room(const struct slot *slot)
{
	return slot->abilities->max_message - CCID_HEADER_SIZE;
}

static void send_response_part(struct command *command, enum chain position)
{
	GByteArray *response = command->slot->chained_response;
	size_t room = reply_room(command->slot), piece = command->slot->reader->quirks.chain_size;
	size_t count = MIN(response->len, piece ? MIN(piece, room) : room);

	g_byte_array_set_size(command->reply, 0);
	g_byte_array_append(command->reply, response->data, count);
	g_byte_array_remove_range(response, 0, count);
	command->detail = position | (response->len ? CHAIN_MORE_FOLLOWS : 0);
}

static void begin_response(struct command *command)
{
	GByteArray *response = command->slot->chained_response;

	g_byte_array_set_size(response, 0);
	g_byte_array_append(response, command->reply->data, command->reply->len);
	send_response_part(command, CHAIN_WHOLE);
}

static bool chain_is_in_order(const struct command *command, unsigned level)
{
	const struct slot *slot = command->slot;

	if (level == CHAIN_SEND_NEXT)
		return slot->chained_response->len > 0 && command->data->len == 0;
	return level <= CHAIN_MIDDLE &&
	       (!(level & CHAIN_CONTINUES) ||
	        (slot->chained_command->len > 0 && slot->chained_command->len < APDU_MAX));
}

static enum slot_result transfer_chained(struct command *command, unsigned level)
{
	struct slot *slot = command->slot;
	enum slot_result result;

	if (level == CHAIN_SEND_NEXT) {
		send_response_part(command, CHAIN_CONTINUES);
		return SLOT_OK;
	}
	g_byte_array_set_size(slot->chained_response, 0);
	if (!(level & CHAIN_CONTINUES))
		g_byte_array_set_size(slot->chained_command, 0);
	g_byte_array_append(slot->chained_command, command->data->data, command->data->len);
	if (level & CHAIN_MORE_FOLLOWS) {
		command->detail = CHAIN_SEND_NEXT;
		return SLOT_OK;
	}

	result = exchange_apdu(command, slot->chained_command);
	if (result == SLOT_WAITING) {
		g_byte_array_set_size(slot->chained_command,
		                      slot->chained_command->len - command->data->len);
		return result;
	}
	g_byte_array_set_size(slot->chained_command, 0);
	begin_response(command);
	return result;
}

static enum slot_result transfer_to_card(struct command *command)
{
	struct slot *slot = command->slot;
	uint32_t features = slot->abilities->features;
	unsigned level = level_parameter(command);
	bool chains = features & FEATURE_EXTENDED_APDU ||
	              (slot->reader->quirks.chain_size && level == CHAIN_SEND_NEXT);
	enum slot_result result;

	if (chains ? !chain_is_in_order(command, level) : level != 0) {
		violation(slot->name, "bad-level-parameter", "wLevelParameter %04X", level);
		return SLOT_BAD_LEVEL;
	}
	if (level == CHAIN_WHOLE && acs_intercepts(command))
		return acs_pseudo_apdu(command);
	if (level == CHAIN_WHOLE && pps_is_request(command->data->data, command->data->len))
		return line_send_pps(slot, command->data, command->reply);
	if (chains)
		return transfer_chained(command, level);
	result = features & FEATURE_SHORT_APDU
	                 ? exchange_apdu(command, command->data)
	                 : exchange_tpdu(command, command->data, specific_byte(command));
	if (result == SLOT_OK && slot->reader->quirks.chain_size)
		begin_response(command);
	return result;
}

static enum slot_result transfer(struct command *command)
{
	struct slot *slot = command->slot;
	enum slot_result result;

	slot->reader->counters.values[COUNT_TRANSFERS] += !command->repeated;
	if (!(slot->abilities->features & (FEATURE_TPDU | FEATURE_APDU)))
		return SLOT_UNSUPPORTED; /* the character level is not simulated */
	if (!slot->voltage)
		return SLOT_MUTE;
	result = transfer_to_card(command);
	return result == SLOT_OK && command->reply->len > reply_room(slot) ? SLOT_OVERRUN : result;
}

bool ccid_transfer_is_apdu(const struct command *command, int *ins)
{
	const struct slot *slot = command->slot;
	const GByteArray *data = command->data;
	size_t at = 1;

	if (pps_is_request(data->data, data->len) || data->len == 0)
		return false;
	if (slot->parameters.protocol == 1 && !(slot->abilities->features & FEATURE_APDU) &&
	    data->data[0] != 0xFF) {
		if (!t1_is_information(data->data, data->len))
			return false;
		at += T1_PROLOGUE_SIZE;
	}
	if (at < data->len)
		*ins = data->data[at];
	return true;
}

const struct ccid_command *ccid_command_find(uint8_t type)
{
	static const struct ccid_command commands[] = {
		{ 0x6F, CCID_DATA_BLOCK, true, true, STEP_TRANSFER, transfer },
		{ 0x61, CCID_PARAMETERS, true, true, STEP_PARAMETERS, set_parameters },
		{ 0x62, CCID_DATA_BLOCK, false, true, STEP_POWER_ON, power_on },
		{ 0x63, CCID_SLOT_STATUS, false, false, STEP_POWER_OFF, power_off },
		{ 0x65, CCID_SLOT_STATUS, false, false, STEP_STATUS, succeed },
		{ 0x69, CCID_DATA_BLOCK, true, true, STEP_TRANSFER, secure },
		{ 0x6B, CCID_ESCAPE_REPLY, true, false, STEP_ESCAPE, escape },
		{ 0x6C, CCID_PARAMETERS, false, true, STEP_PARAMETERS, get_parameters },
		{ 0x6D, CCID_PARAMETERS, false, true, STEP_PARAMETERS, reset_parameters },
		{ 0x6E, CCID_SLOT_STATUS, false, false, STEP_ANY, stop_or_start_clock },
		{ CCID_ABORT, CCID_SLOT_STATUS, false, false, STEP_ABORT, succeed },
		{ 0x73, CCID_RATE_AND_CLOCK, true, false, STEP_PARAMETERS, set_rate_and_clock },
	};
	static const struct ccid_command unknown = {
		0, CCID_SLOT_STATUS, true, false, STEP_ANY, unsupported,
	};

	for (size_t i = 0; i < G_N_ELEMENTS(commands); i++)
		if (commands[i].type == type)
			return &commands[i];
	return &unknown;
}
