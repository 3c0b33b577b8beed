/* A card: what it is, its resets, PPS, and the APDUs that reach it by either protocol. */
#include "card/card.h"

#include <string.h>

#include "base/record.h"

#define ATR_OPTION_MAX 64 /* above the standard's 33, to try hosts with longer ones */
#define INS_GET_RESPONSE 0xC0

/* All offer F=372 and D=12; those with T=1 have an IFSC of 254. "slotsim" is the history. */
static const struct kind {
	const char *name, *atr;
} kinds[] = {
	{ "t0", "3B 17 18 736C6F7473696D" },
	{ "t1", "3B 97 18 81 31 FE 45 736C6F7473696D F7" },
	{ "dual", "3B 97 18 80 31 FE 45 736C6F7473696D F6" },
	{ "card", NULL },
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
	card->cold_atr = spec_bytes(spec, "atr", kind->atr, ATR_OPTION_MAX);
	card->warm_atr = spec_bytes(spec, "warm-atr", NULL, ATR_OPTION_MAX);
	card->pps = spec_choice(spec, "pps", manners, PPS_ACCEPT);
	card->max_rate = spec_number(spec, "max-rate", INT_MAX, INT_MAX);
	card->wtx_count = spec_number(spec, "wtx", 0, 255);
	card->wtx_multiplier = spec_number(spec, "wtx-multiplier", 2, 255);
	card->ifs_request = spec_number(spec, "ifs-request", 0, T1_INFORMATION_MAX);
	card->applet.pin = spec_bytes(spec, "pin", "31323334", 255);
	card->applet.tries = APPLET_PIN_TRIES;
	if (!card->cold_atr)
		spec_fail(spec, "say what the card answers to reset, with atr=HEX");
}

static void init_memory(struct card *card, struct spec *spec)
{
	g_autoptr(GPtrArray) options = g_ptr_array_new();
	const char *path = spec_text(spec, "load", NULL), *option;
	struct memory_error error;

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
	card->unsent = g_byte_array_new();
	t1_init(&card->t1);
	card->applet.serial = serial;
	card->classes = take_classes(spec);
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
	g_clear_pointer(&card->cold_atr, g_byte_array_unref);
	g_clear_pointer(&card->warm_atr, g_byte_array_unref);
	g_byte_array_unref(card->envelope);
	g_byte_array_unref(card->unsent);
	t1_done(&card->t1);
	applet_done(&card->applet);
	g_free(card);
}

bool card_answer_reset(struct card *card, enum voltage_class voltage, bool warm, GByteArray *out)
{
	const GByteArray *atr = warm && card->warm_atr ? card->warm_atr : card->cold_atr;
	uint8_t made_up[] = { 0x3B, 0x04, 0, 0, 0, 0 };

	if (!(card->classes & voltage))
		return false;
	if (card->mute_resets != 0) {
		card->mute_resets -= card->mute_resets > 0;
		return false;
	}
	if (card->memory) {
		memory_card_power_on(card->memory, made_up + 2);
		g_byte_array_append(out, made_up, sizeof(made_up));
	} else {
		g_byte_array_append(out, atr->data, atr->len);
	}

	card->atr = atr_parse(out->data, out->len);
	card->negotiable = !card->atr.specific;
	card->lost = false;
	card->protocol = card->atr.protocol;
	card->fidi = card->atr.fidi;
	card->envelope_status = 0;
	g_byte_array_set_size(card->envelope, 0);
	g_byte_array_set_size(card->unsent, 0);
	t1_reset(&card->t1, card->atr.ifsc);
	applet_reset(&card->applet);
	return true;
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
	if (card->pps == PPS_IGNORE)
		return false;

	card->lost = false;
	card->protocol = protocol;
	if (has_rate && card->pps == PPS_ACCEPT) {
		card->fidi = fidi;
		BYTES_ADD(out, 0xFF, 0x10 | protocol, fidi, 0xEF ^ protocol ^ fidi);
	} else {
		BYTES_ADD(out, 0xFF, protocol, 0xFF ^ protocol);
	}
	RECORD("pps", card->where, "{si si}", "protocol", protocol, "fidi", card->fidi);
	return true;
}

void card_note_execution(struct card *card, const uint8_t *command, size_t command_length,
                         const uint8_t *response, size_t response_length)
{
	card->executed++;
	card->executed_bytes += command_length + response_length;
	RECORD("apdu", card->where, "{sI so so}", "serial", (json_int_t)card->applet.serial,
	       "command", json_hex(command, command_length), "response",
	       json_hex(response, response_length));
}

/* Sends up to `limit` bytes of the response, and says with 61 xx how many more there are. */
static void send_response(struct card *card, size_t limit, GByteArray *out)
{
	size_t count = MIN(limit, card->unsent->len), left = card->unsent->len - count;

	g_byte_array_append(out, card->unsent->data, count);
	g_byte_array_remove_range(card->unsent, 0, count);
	bytes_add_be(out, left ? SW_MORE_DATA | (left > 0xFF ? 0 : left) : card->unsent_status, 2);
}

static void get_response(struct card *card, const struct apdu *apdu, GByteArray *out)
{
	if (card->unsent->len == 0)
		bytes_add_be(out, SW_NOTHING_TO_GET, 2);
	else if (apdu->exact && apdu->ne > card->unsent->len)
		bytes_add_be(out, SW_WRONG_LE | card->unsent->len, 2);
	else
		send_response(card, apdu->ne, out);
}

void card_run_apdu(struct card *card, const struct apdu *apdu, GByteArray *out)
{
	GByteArray *response = card->unsent;
	bool wants_data = apdu->ne > 0 || card->protocol == 0; /* T=0 cannot tell case 3 from 4 */

	if (apdu->ins == INS_GET_RESPONSE) {
		get_response(card, apdu, out);
		return;
	}
	g_byte_array_set_size(response, 0);
	card->unsent_status = applet_execute(&card->applet, apdu, response);
	bytes_add_be(response, card->unsent_status, 2);
	if ((card->unsent_status & 0xFF00) != SW_WRONG_LE)
		card_note_execution(card, apdu->bytes, apdu->length, response->data, response->len);
	g_byte_array_set_size(response, wants_data ? response->len - 2 : 0);
	send_response(card, apdu->ne, out);
}

void card_run_bytes(struct card *card, const uint8_t *bytes, size_t length, GByteArray *out)
{
	struct apdu apdu;

	if (apdu_parse(&apdu, bytes, length))
		card_run_apdu(card, &apdu, out);
	else
		bytes_add_be(out, SW_WRONG_LENGTH, 2);
}

json_t *card_describe(const struct card *card)
{
	json_t *object =
		json_pack("{ss sI sI}", "kind", card->kind, "serial",
	                  (json_int_t)card->applet.serial, "executed", (json_int_t)card->executed);

	if (card->memory)
		json_object_set_new(object, "memory", memory_card_describe(card->memory));
	else
		json_object_update_new(object,
		                       json_pack("{sI sb si si si si si}", "counter",
		                                 (json_int_t)card->applet.counter, "verified",
		                                 card->applet.verified, "tries", card->applet.tries,
		                                 "protocol", card->protocol, "fidi", card->fidi,
		                                 "ifsc", card->t1.ifsc, "ifsd", card->t1.ifsd));
	return object;
}
