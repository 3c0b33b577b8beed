/* A slot: the card in it, its power, and the reader's settings for the line. */
#include "reader/slot.h"

#include "base/record.h"
#include "card/wallet.h"
#include "reader/line.h"
#include "reader/model.h"

void slot_init(struct slot *slot, struct channel *channel, unsigned index)
{
	unsigned first_sam = channel->reader->model->first_sam;

	slot->reader = channel->reader;
	slot->abilities = &channel->abilities;
	slot->index = index;
	slot->is_sam = (first_sam > 0 && index >= first_sam) || slot->reader->quirks.no_switch;
	slot->chained_command = g_byte_array_new();
	slot->chained_response = g_byte_array_new();
}

void slot_done(struct slot *slot)
{
	if (slot->card)
		wallet_put(slot->card);
	g_byte_array_unref(slot->chained_command);
	g_byte_array_unref(slot->chained_response);
}

void slot_forget(struct slot *slot)
{
	slot_power_off(slot);
	slot_reset_parameters(slot);
	slot->card_type = 0;
	slot->hidden = slot->wedged = false;
	if (slot->card && slot->card->memory)
		memory_card_remove(slot->card->memory);
}

struct card *slot_card(const struct slot *slot)
{
	return slot->hidden ? NULL : slot->card;
}

bool slot_shows_card(const struct slot *slot)
{
	const struct reader *reader = slot->reader;

	return slot_card(slot) && !slot->is_sam &&
	       (!reader->quirks.needs_power_off || reader->settings.got_power_off);
}

static void slot_note_change(struct slot *slot)
{
	struct fault fault;

	if (slot->is_sam)
		return;
	reader_draw_fault(slot->reader, slot->index, 1U << STEP_NOTICE, NO_INS, &fault);
	slot->changed |= fault.kind == FAULT_NONE;
	slot->reader->usb.needs_flush = true;
}

void slot_insert(struct slot *slot, struct card *card)
{
	slot->card = card;
	card->where = slot->name;
	RECORD("insert", slot->name, "{sI ss}", "serial", (json_int_t)card->serial, "kind",
	       card->kind);
	if (!slot->hidden)
		slot_note_change(slot);
}

void slot_remove(struct slot *slot)
{
	struct card *card = slot->card;

	if (!card)
		return;
	slot_power_off(slot);
	if (card->memory)
		memory_card_remove(card->memory);
	RECORD("remove", slot->name, "{sI}", "serial", (json_int_t)card->serial);
	slot->card = NULL;
	slot->departures++;
	if (!slot->reader->model->keeps_card_type)
		slot->card_type = 0;
	wallet_put(card);
	if (!slot->hidden)
		slot_note_change(slot);
}

void slot_set_hidden(struct slot *slot, bool hidden)
{
	if (slot->hidden == hidden)
		return;
	slot_power_off(slot);
	slot->hidden = hidden;
	slot->departures += hidden;
	if (slot->card)
		slot_note_change(slot);
}

void slot_reset_parameters(struct slot *slot)
{
	slot->parameters = (struct parameters){ .fidi = FIDI_DEFAULT, .waiting = 10 };
	slot->clock_khz = slot->abilities->clock_khz;
	slot->rate = fidi_rate(FIDI_DEFAULT, slot->clock_khz);
}

void slot_power_off(struct slot *slot)
{
	if (!slot->voltage)
		return;
	slot->voltage = 0;
	card_power_off(slot->card);
	if (slot->card->memory)
		memory_card_power_off(slot->card->memory);
	RECORD("power-off", slot->name, "{sI}", "serial", (json_int_t)slot->card->serial);
}

static const char *class_name(enum voltage_class voltage)
{
	static const char *const names[] = { [CLASS_A] = "A", [CLASS_B] = "B", [CLASS_C] = "C" };

	return names[voltage];
}

static bool slot_try_voltage(struct slot *slot, enum voltage_class voltage, GByteArray *atr)
{
	bool warm = slot->voltage != 0, answered;

	slot->voltage = voltage;
	answered = card_answer_reset(slot->card, voltage, warm, atr);
	line_count_reset(slot, atr->len);
	RECORD("power-on", slot->name, "{sI ss sb so}", "serial", (json_int_t)slot->card->serial,
	       "class", class_name(voltage), "warm", warm, "atr", json_hex(atr->data, atr->len));
	if (!answered)
		slot_power_off(slot);
	return answered;
}

static bool slot_try_sequence(struct slot *slot, GByteArray *atr)
{
	/* Numbered as in the ACR40T manual, 8.1.2. */
	static const enum voltage_class sequences[][4] = {
		{ CLASS_C, CLASS_B, CLASS_A }, { CLASS_A }, { CLASS_B }, { CLASS_C },
		{ CLASS_A, CLASS_B, CLASS_C },
	};
	const enum voltage_class *next = sequences[slot->reader->settings.voltage_sequence];

	for (; *next; next++)
		if (slot->abilities->voltages & *next && slot_try_voltage(slot, *next, atr))
			return true;
	return false;
}

static enum slot_result check_atr(const struct atr *atr)
{
	switch (atr->defect) {
	case ATR_BAD_TS:
		return SLOT_BAD_TS;
	case ATR_TRUNCATED:
		return SLOT_MUTE;
	case ATR_BAD_TCK:
		return SLOT_BAD_TCK;
	case ATR_SOUND:
		break;
	}
	return SLOT_OK;
}

enum slot_result slot_power_on(struct slot *slot, enum voltage_class voltage, GByteArray *atr)
{
	enum slot_result result;

	slot->reader->counters.values[COUNT_POWER_ONS]++;
	if (!slot_card(slot))
		return SLOT_MUTE;
	slot_reset_parameters(slot);
	slot->ifsd_sent = false;
	g_byte_array_set_size(slot->chained_command, 0);
	g_byte_array_set_size(slot->chained_response, 0);
	if (slot->voltage)
		voltage = slot->voltage;
	else
		slot->voltage_was_chosen = voltage != 0;
	if (!(voltage ? slot_try_voltage(slot, voltage, atr) : slot_try_sequence(slot, atr)))
		return SLOT_MUTE;

	result = check_atr(&slot->card->atr);
	if (slot->reader->quirks.any_atr && result != SLOT_BAD_TS)
		result = SLOT_OK;
	if (result == SLOT_OK)
		result = line_follow_atr(slot);
	if (result != SLOT_OK)
		slot_power_off(slot);
	return result;
}

json_t *slot_describe(const struct slot *slot)
{
	return json_pack("{ss sb ss? si sI si so?}", "slot", slot->name, "powered",
	                 slot->voltage != 0, "class", class_name(slot->voltage), "protocol",
	                 slot->parameters.protocol, "rate", (json_int_t)slot->rate, "card_type",
	                 slot->card_type, "card", slot->card ? card_describe(slot->card) : NULL);
}
