/* A card: what it is, its resets, and PPS. */
#include "card/card.h"

#include <string.h>

#include "base/record.h"
#include "card/applications/applet.h"
#include "card/applications/bank.h"
#include "card/applications/desfire.h"
#include "card/applications/replay.h"
#include "card/applications/vpcd.h"

#define T1_ATR "3B 97 18 81 31 FE 45 736C6F7473696D F7"
#define ANY (-1)
#define ANY_CLOCK_KHZ 4000 /* to compare two rates */

/*
 * The first three offer F=372 and D=12, and T=1 has an IFSC of 254. The historical bytes spell
 * "slotsim".
 */
static const struct kind {
	const char *name;
	const struct application_type *type;
	int only_class;
	const char *atr;
} kinds[] = {
	{ "t0", &applet_type, ANY, "3B 17 18 736C6F7473696D" },
	{ "t1", &applet_type, ANY, T1_ATR },
	{ "dual", &applet_type, ANY, "3B 97 18 80 31 FE 45 736C6F7473696D F6" },
	{ "card", &applet_type, ANY, NULL },
	{ "bank-t0", &bank_type, ANY, "3B 67 00 00 736C6F7473696D" },
	{ "bank-t1", &bank_type, ANY, "3B E7 00 00 81 31 FE 45 736C6F7473696D 9F" },
	{ "file", &replay_type, ANY, T1_ATR },
	{ "vpcd", &vpcd_type, ANY, NULL },
	{ "acos3", &applet_type, 0x80, "3B BE 11 00 00 41 01 38 00 00 00 00 00 00 00 00 01 90 00" },
	{ "desfire", &desfire_type, ANY, "3B 81 01 80 00" },
};

static unsigned take_classes(struct spec *spec)
{
	const char *letters = spec_text(spec, "classes", "ABC");
	unsigned classes = 0;

	for (const char *at = letters; *at; at++) {
		int index = g_ascii_toupper(*at) - 'A';

		if (index >= 0 && index <= 2)
			classes |= 1U << index;
		else
			spec_fail(spec, "classes needs letters from ABC, not '%s'", letters);
	}
	return classes;
}

static void init_processor(struct card *card, struct spec *spec, const struct kind *kind)
{
	static const char *const manners[] = { "accept", "ignore", "decline", NULL };

	card->kind = kind->name;
	card->usual_atr = kind->atr ? bytes_from_hex(kind->atr) : NULL;
	card->cold_atr = spec_bytes(spec, "atr", NULL, ATR_SIZE_MAX);
	card->warm_atr = spec_bytes(spec, "warm-atr", NULL, ATR_SIZE_MAX);
	card->pps_limit = spec_hex_number(spec, "pps-limit", 0, 0xFF);
	card->pps = spec_choice(spec, "pps", manners, card->pps_limit ? PPS_IGNORE : PPS_ACCEPT);
	card->max_rate = spec_number(spec, "max-rate", INT_MAX, INT_MAX);
	card->wtx_count = spec_number(spec, "wtx", 0, 255);
	card->wtx_multiplier = spec_number(spec, "wtx-multiplier", 2, 255);
	card->ifs_request = spec_number(spec, "ifs-request", 0, T1_INFORMATION_MAX);
	card->busy_us = spec_number(spec, "busy", 0, INT_MAX) * INT64_C(1000);
	card->busy_interval_us = spec_number(spec, "busy-interval", 100, INT_MAX) * INT64_C(1000);
	card->busy_ins = spec_hex_number(spec, "busy-ins", ANY, 0xFF);
	card->only_class = spec_hex_number(spec, "cla", kind->only_class, 0xFF);
	card->forgetful = spec_flag(spec, "forgetful");
	card->application = kind->type->create(spec, card->serial);
	card->application->type = kind->type;
	if (card->pps_limit && !fidi_rate(card->pps_limit, ANY_CLOCK_KHZ))
		spec_fail(spec, "pps-limit needs an Fi/Di such as 96, not %02X", card->pps_limit);
	if (!card->cold_atr && !card->usual_atr && !card->application->atr)
		spec_fail(spec, "say what the card answers to reset, with atr=HEX");
}

static void init_memory(struct card *card, struct spec *spec)
{
	g_autoptr(GPtrArray) options = g_ptr_array_new();
	const char *path = spec_text(spec, "load", NULL), *option;
	struct memory_error error;

	card->cold_atr = spec_bytes(spec, "atr", NULL, ATR_SIZE_MAX);
	while ((option = spec_next_word(spec)))
		g_ptr_array_add(options, (char *)option);
	g_ptr_array_add(options, NULL);
	card->memory = memory_card_new(spec->name, (const char *const *)options->pdata, &error);
	if (card->memory && (!path || memory_card_load(card->memory, path, &error)))
		card->kind = memory_card_part(card->memory);
	else
		spec_fail(spec, "%s", error.text);
}

struct card *card_new(struct spec *spec, uint32_t serial, char **error)
{
	struct card *card = g_new0(struct card, 1);
	const struct kind *kind = NULL;

	for (size_t i = 0; i < G_N_ELEMENTS(kinds); i++)
		if (g_ascii_strcasecmp(kinds[i].name, spec->name) == 0)
			kind = &kinds[i];
	card->envelope = g_byte_array_new();
	execution_init(&card->execution);
	t1_init(&card->t1);
	card->serial = serial;
	card->classes = take_classes(spec);
	card->fragile = spec_flag(spec, "fragile");
	card->mute_resets = spec_number(spec, "mute-resets", 0, INT_MAX);
	if (spec_flag(spec, "mute"))
		card->mute_resets = -1;

	if (kind)
		init_processor(card, spec, kind);
	else if (memory_card_is_part(spec->name))
		init_memory(card, spec);
	else
		spec_fail(spec, "no such card; slotsim --help lists them");
	if (spec_finish(spec, error))
		return card;
	card_free(card);
	return NULL;
}

void card_free(struct card *card)
{
	g_clear_pointer(&card->memory, memory_card_free);
	g_clear_pointer(&card->usual_atr, g_byte_array_unref);
	g_clear_pointer(&card->cold_atr, g_byte_array_unref);
	g_clear_pointer(&card->warm_atr, g_byte_array_unref);
	g_byte_array_unref(card->envelope);
	execution_done(&card->execution);
	t1_done(&card->t1);
	if (card->application)
		card->application->type->destroy(card->application);
	g_free(card);
}

static void card_end_session(struct card *card)
{
	execution_abandon(card);
	card->envelope_status = 0;
	g_byte_array_set_size(card->envelope, 0);
}

static void reset_memory(struct card *card, GByteArray *out)
{
	uint8_t made_up[] = { 0x3B, 0x04, 0, 0, 0, 0 };

	memory_card_power_on(card->memory, made_up + 2);
	if (card->cold_atr)
		g_byte_array_append(out, card->cold_atr->data, card->cold_atr->len);
	else
		g_byte_array_append(out, made_up, sizeof(made_up));
}

static bool reset_processor(struct card *card, bool warm, GByteArray *out)
{
	struct application *application = card->application;
	const GByteArray *atr = warm && card->warm_atr ? card->warm_atr : card->cold_atr;

	if (!application->type->reset(application, warm ? RESET_WARM : RESET_COLD))
		return false;
	if (!atr)
		atr = application->atr ? application->atr : card->usual_atr;
	g_byte_array_append(out, atr->data, atr->len);
	return true;
}

bool card_answer_reset(struct card *card, enum voltage_class voltage, bool warm, GByteArray *out)
{
	/* The lower a class's bit, the higher its voltage. */
	unsigned tolerated = card->classes & (2 * voltage - 1);

	card_end_session(card);
	card->damaged |= card->fragile && !tolerated;
	if (card->damaged || !(card->classes & voltage))
		return false;
	if (card->mute_resets != 0) {
		card->mute_resets -= card->mute_resets > 0;
		return false;
	}
	if (card->memory) {
		reset_memory(card, out);
	} else if (!reset_processor(card, warm, out)) {
		return false;
	}

	card->atr = atr_parse(out->data, out->len);
	card->negotiable = !card->atr.specific;
	card->lost = false;
	card->protocol = card->atr.protocol;
	card->fidi = card->atr.fidi;
	t1_reset(&card->t1, card->atr.ifsc);
	return true;
}

bool card_is_absent(const struct card *card)
{
	const struct application *application = card->application;

	return application && application->type->is_absent &&
	       application->type->is_absent(application);
}

void card_power_off(struct card *card)
{
	card_end_session(card);
	if (card->application)
		card->application->type->reset(card->application, RESET_POWER_OFF);
}

bool pps_is_request(const uint8_t *bytes, size_t length)
{
	return length >= 3 && bytes[0] == 0xFF && !(bytes[1] & 0x80) &&
	       length == 3U + __builtin_popcount(bytes[1] & 0x70) && bytes_xor(bytes, length) == 0;
}

/* 9.2: F and D lie between their defaults and what TA1 offers. */
static bool card_offers_rate(const struct card *card, uint8_t fidi)
{
	unsigned f = fidi_f(fidi), d = fidi_d(fidi);

	return f && d && f <= fidi_f(card->atr.ta1) && d <= fidi_d(card->atr.ta1);
}

static enum pps_manner pps_manner_at(const struct card *card, uint8_t fidi)
{
	bool within_limit = card->pps_limit && fidi_rate(fidi, ANY_CLOCK_KHZ) <=
	                                               fidi_rate(card->pps_limit, ANY_CLOCK_KHZ);

	return within_limit ? PPS_ACCEPT : card->pps;
}

bool card_pps(struct card *card, const uint8_t *request, GByteArray *out)
{
	uint8_t protocol = request[1] & 0x0F;
	bool has_rate = request[1] & 0x10, negotiable = card->negotiable;
	uint8_t fidi = has_rate ? request[2] : FIDI_DEFAULT;

	card->negotiable = false;
	card->lost = true;
	if (!negotiable) {
		violation(card->where, "pps-not-allowed", "a PPS request %s",
		          card->atr.specific ? "in specific mode" : "after the first exchange");
		return false;
	}
	if (!(card->atr.protocols & 1U << protocol) || !card_offers_rate(card, fidi)) {
		violation(card->where, "pps-not-offered",
		          "the ATR does not offer T=%u at Fi/Di %02X", protocol, fidi);
		return false;
	}
	if (pps_manner_at(card, fidi) == PPS_IGNORE)
		return false;

	card->lost = false;
	card->protocol = protocol;
	if (has_rate && pps_manner_at(card, fidi) == PPS_ACCEPT) {
		card->fidi = fidi;
		BYTES_ADD(out, 0xFF, 0x10 | protocol, fidi, 0xEF ^ protocol ^ fidi);
	} else {
		BYTES_ADD(out, 0xFF, protocol, 0xFF ^ protocol);
	}
	RECORD("pps", card->where, "{si si}", "protocol", protocol, "fidi", card->fidi);
	return true;
}

json_t *card_describe(const struct card *card)
{
	json_t *object =
		json_pack("{ss sI sI sb}", "kind", card->kind, "serial", (json_int_t)card->serial,
	                  "executed", (json_int_t)card->executed, "damaged", card->damaged);

	if (card->memory) {
		json_object_set_new(object, "memory", memory_card_describe(card->memory));
		return object;
	}
	json_object_update_new(object,
	                       json_pack("{si si si si}", "protocol", card->protocol, "fidi",
	                                 card->fidi, "ifsc", card->t1.ifsc, "ifsd", card->t1.ifsd));
	if (card->application->type->describe)
		card->application->type->describe(card->application, object);
	return object;
}
