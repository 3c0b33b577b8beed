/* The serial line between reader and card: agreeing on its settings, and what it takes in time. */
#include "reader/line.h"

#include "base/record.h"

#define NS_PER_SECOND UINT64_C(1000000000)
#define RESET_CLOCK_CYCLES 40000 /* the latest start of an ATR, 6.2.2 */
#define CHARACTER_ETU 12
#define MINIMUM_GUARD 0xFF
#define T0_TURNAROUND_ETU 16
#define T1_TURNAROUND_ETU 22 /* BGT, 11.2 */

static void count_etu(struct slot *slot, enum counter counter, uint64_t etu)
{
	slot->reader->counters.values[counter] += etu * NS_PER_SECOND / MAX(slot->rate, 1);
}

/* 8.3: N = 255 shortens a T=1 character, both ways. Other values delay only the reader's. */
static unsigned character_etu(const struct slot *slot, bool from_reader)
{
	if (slot->parameters.guard == MINIMUM_GUARD)
		return CHARACTER_ETU - (slot->parameters.protocol == 1);
	return CHARACTER_ETU + (from_reader ? slot->parameters.guard : 0);
}

void line_count_reset(struct slot *slot, size_t atr_length)
{
	slot->reader->counters.values[COUNT_RESET_NS] +=
		RESET_CLOCK_CYCLES * (NS_PER_SECOND / 1000) / slot->clock_khz;
	count_etu(slot, COUNT_RESET_NS, atr_length * CHARACTER_ETU);
}

void line_count_exchange(struct slot *slot, size_t sent, size_t received)
{
	unsigned turnaround =
		slot->parameters.protocol == 1 ? T1_TURNAROUND_ETU : T0_TURNAROUND_ETU;

	/* A turnaround is measured from the start of the last character. */
	count_etu(slot, COUNT_LINE_NS,
	          (uint64_t)sent * character_etu(slot, true) +
	                  (uint64_t)received * character_etu(slot, false) +
	                  2 * (turnaround - character_etu(slot, false)));
}

void line_count_payload(struct slot *slot, size_t length)
{
	count_etu(slot, COUNT_PAYLOAD_NS, (uint64_t)length * character_etu(slot, false));
}

static bool has_feature(const struct slot *slot, uint32_t features)
{
	return slot->abilities->features & features;
}

static void line_apply(struct slot *slot, struct parameters parameters)
{
	slot->parameters = parameters;
	if (has_feature(slot,
	                FEATURE_AUTO_RATE | FEATURE_NEGOTIATES | FEATURE_AUTO_PPS | FEATURE_APDU))
		slot->rate = fidi_rate(parameters.fidi, slot->clock_khz);
}

static struct parameters parameters_of_card(const struct card *card)
{
	const struct atr *atr = &card->atr;
	bool t1 = card->protocol == 1;

	return (struct parameters){
		.protocol = t1,
		.fidi = card->fidi,
		.checksum_convention = (t1 ? 0x10 | atr->crc : 0) | atr->inverse << 1,
		.guard = atr->guard,
		.waiting = t1 ? atr->bwi_cwi : atr->wi,
		.ifsc = atr->ifsc,
	};
}

static bool line_can_run(const struct slot *slot, uint8_t fidi)
{
	uint32_t rate = fidi_rate(fidi, slot->clock_khz);

	return rate > 0 && (rate == fidi_rate(FIDI_DEFAULT, slot->clock_khz) ||
	                    abilities_allow_rate(slot->abilities, rate));
}

static bool exchange_pps(struct slot *slot, const uint8_t *request, size_t length, GByteArray *out)
{
	bool answered = card_pps(slot->card, request, out);

	line_count_exchange(slot, length, out->len);
	return answered;
}

static bool run_own_pps(struct slot *slot, uint8_t protocol, uint8_t fidi)
{
	const uint8_t request[] = { 0xFF, 0x10 | protocol, fidi, 0xEF ^ protocol ^ fidi };
	g_autoptr(GByteArray) answer = g_byte_array_new();

	if (protocol == slot->card->protocol && fidi == slot->card->fidi)
		return true;
	return exchange_pps(slot, request, sizeof(request), answer);
}

static uint8_t fastest_shared_fidi(const struct slot *slot)
{
	uint8_t ta1 = slot->card->atr.ta1, best = FIDI_DEFAULT;

	for (uint8_t fidi = ta1 & 0xF0; (fidi & 0x0F) < 0x0F; fidi++)
		if (fidi_d(fidi) <= fidi_d(ta1) && line_can_run(slot, fidi) &&
		    fidi_rate(fidi, slot->clock_khz) > fidi_rate(best, slot->clock_khz))
			best = fidi;
	return best;
}

void line_negotiate(struct slot *slot, uint8_t protocol)
{
	struct card *card = slot->card;
	uint8_t fidi = slot->reader->settings.stay_slow ? FIDI_DEFAULT : fastest_shared_fidi(slot);

	if (!(card->atr.protocols & 1U << protocol))
		protocol = card->protocol;
	/* If the PPS fails, the firmware resets the card and keeps its default settings. */
	if (card->negotiable && !run_own_pps(slot, protocol, fidi))
		card->lost = false;
	slot->parameters = parameters_of_card(card);
	slot->rate = fidi_rate(card->fidi, slot->clock_khz);
}

enum slot_result line_follow_atr(struct slot *slot)
{
	const struct card *card = slot->card;
	unsigned shared = card->atr.protocols & slot->abilities->protocols;

	if (slot->reader->quirks.parameters_error != ACCEPTS_PARAMETERS) {
		line_negotiate(slot, 1);
	} else if (has_feature(slot, FEATURE_NEGOTIATES)) {
		if (!shared)
			return SLOT_PROTOCOL_UNSUPPORTED;
		line_negotiate(slot, shared & 1U << card->protocol ? card->protocol : shared >> 1);
	} else if (has_feature(slot, FEATURE_PARAMETERS_FROM_ATR | FEATURE_APDU)) {
		line_apply(slot, parameters_of_card(card));
	}
	return SLOT_OK;
}

enum slot_result line_set_parameters(struct slot *slot, struct parameters wanted)
{
	struct card *card = slot->card;

	if (has_feature(slot, FEATURE_NEGOTIATES))
		return wanted.protocol == slot->parameters.protocol ? SLOT_OK : SLOT_BAD_BYTE_7;
	if (!line_can_run(slot, wanted.fidi)) {
		/* A card in specific mode leaves the host no other rate to ask for. */
		if (!card->atr.specific)
			violation(slot->name, "rate-unsupported", "Fi/Di %02X means %u bit/s",
			          wanted.fidi, fidi_rate(wanted.fidi, slot->clock_khz));
		return SLOT_BAD_DATA;
	}
	if (card->negotiable && has_feature(slot, FEATURE_AUTO_PPS | FEATURE_APDU)) {
		if (!run_own_pps(slot, wanted.protocol, wanted.fidi))
			return SLOT_MUTE;
		wanted.fidi = card->fidi;
	}
	line_apply(slot, wanted);
	return SLOT_OK;
}

enum slot_result line_send_pps(struct slot *slot, const GByteArray *request, GByteArray *out)
{
	if (has_feature(slot, FEATURE_NEGOTIATES | FEATURE_AUTO_PPS)) {
		violation(slot->name, "pps-by-host", "this reader runs the PPS itself");
		return SLOT_MUTE;
	}
	if (slot->card->negotiable &&
	    !rates_match(slot->rate, fidi_rate(FIDI_DEFAULT, slot->clock_khz))) {
		violation(slot->name, "wrong-rate", "a PPS request at %u bit/s", slot->rate);
		return SLOT_MUTE;
	}
	return exchange_pps(slot, request->data, request->len, out) ? SLOT_OK : SLOT_MUTE;
}

static bool line_settings_agree(const struct slot *slot)
{
	const struct card *card = slot->card;
	const struct parameters *parameters = &slot->parameters;
	uint32_t card_rate = fidi_rate(card->fidi, slot->clock_khz);

	if (card->lost)
		violation(slot->name, "no-reset-after-pps", "an exchange after a failed PPS");
	else if (!rates_match(slot->rate, card_rate))
		violation(slot->name, "wrong-rate",
		          "the reader runs at %u bit/s and the card at %u", slot->rate, card_rate);
	else if (parameters->protocol != card->protocol)
		violation(slot->name, "wrong-protocol", "the reader speaks T=%u and the card T=%u",
		          parameters->protocol, card->protocol);
	else if (card->protocol == 1 && (parameters->checksum_convention & 1) != card->atr.crc)
		violation(slot->name, "wrong-parameters", "the checksum is not the ATR's");
	else if (card->atr.guard != MINIMUM_GUARD &&
	         (parameters->guard < card->atr.guard ||
	          (parameters->guard == MINIMUM_GUARD && card->atr.guard > 0)))
		violation(slot->name, "wrong-parameters",
		          "the card needs %u etu of extra guard time", card->atr.guard);
	else
		return true;
	return false;
}

enum slot_result line_check(struct slot *slot)
{
	struct card *card = slot->card;
	unsigned classes = card->atr.classes;

	card->negotiable = false;
	/* 6.2.4. The card may well survive, so the exchange goes on. */
	if (slot->voltage_was_chosen && classes & slot->abilities->voltages &&
	    !(classes & slot->voltage))
		violation(slot->name, "wrong-class", "the ATR excludes the voltage in use");
	if (!line_settings_agree(slot))
		return SLOT_MUTE;
	return slot->rate > MIN(card->max_rate, slot->reader->quirks.max_rate) ||
	                       !line_can_run(slot, card->fidi)
	               ? SLOT_MUTE
	               : SLOT_OK;
}
