/* What ACS readers add to CCID: escapes, and pseudo-APDUs of class FF. */
#include "reader/acs.h"

#include <string.h>

#include "reader/exchange.h"
#include "reader/line.h"
#include "reader/model.h"

#define ESCAPE_HEADER_SIZE 5
#define VOLTAGE_SEQUENCE_MAX 4
#define BUTTON_MODE_QUERY 0xFF

#define STARTS_WITH(array, size, ...)                                                              \
	((array)->len == (size) && memcmp((array)->data, (const uint8_t[]){ __VA_ARGS__ },         \
	                                  sizeof((const uint8_t[]){ __VA_ARGS__ })) == 0)

static void set_button_mode(struct reader *reader, uint8_t mode, GByteArray *out)
{
	if (mode <= BUTTON_DISABLED) {
		reader->settings.button_mode = mode;
		slot_set_hidden(reader->slots, reader->pressed && mode == BUTTON_REMOVES_CARD);
	}
	BYTES_ADD(out, reader->settings.button_mode);
	bytes_add_be(out,
	             mode <= BUTTON_DISABLED || mode == BUTTON_MODE_QUERY ? SW_OK : SW_WRONG_LENGTH,
	             2);
}

static void read_button(const struct reader *reader, GByteArray *out)
{
	bool polled = reader->settings.button_mode == BUTTON_POLLED;

	BYTES_ADD(out, polled && reader->pressed, reader->settings.button_mode);
	bytes_add_be(out, polled ? SW_OK : SW_WRONG_LENGTH, 2);
}

/* ACR40T manual, 8.1. */
enum slot_result acr40t_escape(struct command *command)
{
	struct reader *reader = command->channel->reader;
	const GByteArray *in = command->data;
	GByteArray *out = command->reply;

	BYTES_ADD(out, 0xE1, 0x00, 0x00, 0x00, 0);
	if (STARTS_WITH(in, 5, 0xE0, 0x00, 0x00, 0x19, 0x00)) {
		bytes_add_text(out, reader->firmware);
	} else if (STARTS_WITH(in, 5, 0xE0, 0x00, 0x00, 0x0B, 0x00)) {
		BYTES_ADD(out, reader->settings.voltage_sequence);
	} else if (STARTS_WITH(in, 6, 0xE0, 0x00, 0x00, 0x0B, 0x01)) {
		if (in->data[5] <= VOLTAGE_SEQUENCE_MAX)
			reader->settings.voltage_sequence = in->data[5];
		BYTES_ADD(out, reader->settings.voltage_sequence);
	} else if (reader->has_button && STARTS_WITH(in, 6, 0xE0, 0x00, 0x00, 0xE3, 0x01)) {
		set_button_mode(reader, in->data[5], out);
	} else if (reader->has_button && STARTS_WITH(in, 5, 0xE0, 0x00, 0x00, 0xE3, 0x02)) {
		read_button(reader, out);
	} else {
		return SLOT_UNSUPPORTED;
	}
	out->data[ESCAPE_HEADER_SIZE - 1] = out->len - ESCAPE_HEADER_SIZE;
	return SLOT_OK;
}

/* ACR33U-A1 manual, 9.1.7 and 9.2.4. */
enum slot_result acr33u_escape(struct command *command)
{
	enum {
		LED = 0x01,
		FIRMWARE = 0x04,
		BUZZER = 0x08,
		BUZZER_ON = 0x5A,
		BUZZER_OFF = 0xA5
	};
	struct reader *reader = command->channel->reader;
	const GByteArray *in = command->data;
	uint8_t code = in->len ? in->data[0] : 0, value = in->len == 6 ? in->data[5] : 0;
	bool wrong_parameter = false;

	if (code != LED && code != FIRMWARE && code != BUZZER)
		return SLOT_UNSUPPORTED;
	if (STARTS_WITH(in, 5, FIRMWARE, 0x00, 0x00)) {
		/* The manual gives this length, although 13 bytes follow. */
		BYTES_ADD(command->reply, 0x80 | code, 0x00, 0x04, 0x00, 0x00);
		bytes_add_text(command->reply, reader->firmware);
		return SLOT_OK;
	}
	if (STARTS_WITH(in, 6, LED, 0x00, 0x01) && value <= 0x07) {
		reader->settings.leds = value;
	} else if (STARTS_WITH(in, 6, BUZZER, 0x00, 0x01) &&
	           (value == BUZZER_ON || value == BUZZER_OFF)) {
		reader->settings.buzzer = value == BUZZER_ON;
		reader->counters.values[COUNT_BEEPS] += value == BUZZER_ON;
	} else {
		wrong_parameter = true;
	}
	BYTES_ADD(command->reply, 0x80 | code, 0x00, 0x00, 0x00, wrong_parameter);
	return SLOT_OK;
}

bool acs_knows_type(const struct slot *slot, uint8_t type)
{
	return type < 16 && slot->reader->model->card_types & 1U << type;
}

void acs_add_information(const struct slot *slot, GByteArray *out)
{
	g_autofree char *firmware = g_strdup_printf("%-10.10s", slot->reader->firmware);
	const struct card *card = slot_card(slot);
	uint8_t type = slot->card_type;

	if (card && card->memory && !slot->reader->model->keeps_card_type)
		type = memory_card_selected_type(card->memory);
	bytes_add_text(out, firmware);
	BYTES_ADD(out, 0xFF, 0xFF); /* MAX_C and MAX_R, which no manual gives */
	bytes_add_be(out, slot->reader->model->card_types, 2);
	BYTES_ADD(out, type, (slot->voltage ? 0x02 : 0) | (card != NULL));
}

bool acs_intercepts(const struct command *command)
{
	const GByteArray *in = command->data;

	if (command->slot->card->memory)
		return true;
	return command->channel->reader->model->card_types && in->len >= 5 && in->data[0] == 0xFF &&
	       !pps_is_request(in->data, in->len);
}

/* The card is powered down and up, and the reader settles protocol and rate by itself. */
static uint16_t select_processor_type(struct slot *slot, uint8_t type)
{
	g_autoptr(GByteArray) atr = g_byte_array_new();
	enum voltage_class voltage = slot->voltage;
	bool is_processor = type == CARD_TYPE_AUTO || type == CARD_TYPE_T0 || type == CARD_TYPE_T1;

	if (!is_processor || !acs_knows_type(slot, type))
		return SW_NOT_SUPPORTED;
	slot_power_off(slot);
	if (slot_power_on(slot, voltage, atr) != SLOT_OK)
		return SW_NOT_SUPPORTED;
	slot->card_type = type;
	line_negotiate(slot, type == CARD_TYPE_AUTO ? slot->card->protocol : type == CARD_TYPE_T1);
	return SW_OK;
}

static enum memory_outcome run_memory_apdu(struct command *command, struct memory_reply *reply)
{
	return memory_card_apdu(command->slot->card->memory,
	                        command->channel->reader->model->card_types, command->data->data,
	                        command->data->len, reply);
}

enum slot_result acs_pseudo_apdu(struct command *command)
{
	struct slot *slot = command->slot;
	const GByteArray *in = command->data;

	/* The manuals show no status word after these 16 bytes. */
	if (slot->reader->model->reports_information &&
	    STARTS_WITH(in, 5, 0xFF, 0x09, 0x00, 0x00, 0x10))
		acs_add_information(slot, command->reply);
	else if (slot->card->memory)
		return exchange_memory(command, in, run_memory_apdu);
	else if (STARTS_WITH(in, 6, 0xFF, 0xA4, 0x00, 0x00, 0x01))
		bytes_add_be(command->reply, select_processor_type(slot, in->data[5]), 2);
	else
		bytes_add_be(command->reply, SW_NOT_SUPPORTED, 2);
	return SLOT_OK;
}
