/* Works out from a recording what reader and card it was made with. */
#include "reader/stand-in.h"

#include "reader/ccid-commands.h"
#include "reader/model.h"

static const struct model *choose_model(const struct recording *recording)
{
	const char *id = recording_get(recording, "usb"), *key = recording_get(recording, "model");
	const struct model *model, *found = NULL;

	if (g_strcmp0(recording_get(recording, "framing"), "acr30u") == 0)
		key = "acr30u";
	for (size_t i = 0; (model = model_at(i)); i++) {
		if (key ? g_ascii_strcasecmp(model->name, key) == 0
		        : id && g_ascii_strcasecmp(model->id, id) == 0)
			return model;
		if (g_str_equal(model->name, "generic"))
			found = model;
	}
	return found;
}

/* The user's own options go first. */
static void add_option(GPtrArray *words, const char *key, const char *value)
{
	g_autofree char *prefix = g_strconcat(key, "=", NULL);

	for (unsigned i = 0; value && i < words->len; i++)
		if (g_str_has_prefix(words->pdata[i], prefix) || g_str_equal(words->pdata[i], key))
			return;
	if (value)
		g_ptr_array_add(words, g_strconcat(prefix, value, NULL));
}

struct spec *stand_in_reader(const struct recording *recording, struct spec *spec)
{
	const struct model *model = choose_model(recording);
	g_autoptr(GPtrArray) words = g_ptr_array_new_with_free_func(g_free);
	const char *word;

	g_ptr_array_add(words, g_strdup(model->name));
	while ((word = spec_next_word(spec)))
		g_ptr_array_add(words, g_strdup(word));
	add_option(words, "id", recording_get(recording, "usb"));
	add_option(words, "release", recording_get(recording, "release"));
	if (model->descriptor) {
		add_option(words, "descriptor", recording_get(recording, "descriptor"));
		add_option(words, "any-atr", "");
		add_option(words, "rates", recording_get(recording, "rates"));
		if (g_strcmp0(recording_get(recording, "interrupt"), "no") == 0)
			add_option(words, "no-interrupt", "");
	}
	if (g_str_equal(model->name, "generic") && recording_get(recording, "reader")) {
		g_autofree char *name = g_utf8_make_valid(recording_get(recording, "reader"), -1);

		add_option(words, "manufacturer", "");
		add_option(words, "product", name);
	}
	g_ptr_array_add(words, NULL);
	return spec_from_words((char **)words->pdata);
}

/* NULL unless the line is a whole CCID message of this kind. */
static const GByteArray *message_at(const struct recording *recording, unsigned index,
                                    enum line_kind kind)
{
	const struct line *line = &g_array_index(recording->lines, struct line, index);

	return line->kind == kind && line->bytes->len >= CCID_HEADER_SIZE ? line->bytes : NULL;
}

/* The index of the first reply that has an ATR, or 0. */
static unsigned find_atr(const struct recording *recording)
{
	for (unsigned i = 1; i < recording->lines->len; i++) {
		const GByteArray *command = message_at(recording, i - 1, LINE_COMMAND);
		const GByteArray *reply = message_at(recording, i, LINE_REPLY);

		if (command && reply && command->data[CCID_TYPE] == CCID_POWER_ON &&
		    reply->len > CCID_HEADER_SIZE)
			return i;
	}
	return 0;
}

/* A host starts with the voltage that worked before. */
static void add_voltage(GString *card, const struct recording *recording)
{
	for (unsigned i = 0; i < recording->lines->len; i++) {
		const GByteArray *command = message_at(recording, i, LINE_COMMAND);
		uint8_t voltage = command ? command->data[CCID_SPECIFIC] : 0;

		if (!command || command->data[CCID_TYPE] != CCID_POWER_ON)
			continue;
		if (voltage >= 1 && voltage <= 3 && recording_get(recording, "card"))
			g_string_append_printf(card, ",classes=%c", "ABC"[voltage - 1]);
		return;
	}
}

/* The first command after the ATR is a PPS or SetParameters, and names the rate that worked. */
static void add_rate_limit(GString *card, const struct recording *recording, unsigned atr_index)
{
	const GByteArray *command = NULL;
	const uint8_t *data;
	size_t size;

	for (unsigned i = atr_index; i < recording->lines->len && !command; i++)
		command = message_at(recording, i, LINE_COMMAND);
	if (!command || command->len == CCID_HEADER_SIZE)
		return;
	data = command->data + CCID_HEADER_SIZE;
	size = command->len - CCID_HEADER_SIZE;
	if (command->data[CCID_TYPE] == CCID_SET_PARAMETERS && data[0] == FIDI_DEFAULT)
		g_string_append(card, ",pps=ignore");
	else if (command->data[CCID_TYPE] == CCID_SET_PARAMETERS && fidi_rate(data[0], 1000))
		g_string_append_printf(card, ",pps-limit=%02X", data[0]);
	else if (pps_is_request(data, size) && data[1] & 0x10 && fidi_rate(data[2], 1000))
		g_string_append_printf(card, ",pps-limit=%02X", data[2]);
}

/*
 * The recorded host may have learnt, before the recording began, at which voltage and rate the card
 * works. The stand-in works at no other voltage and no higher rate, so that this host learns the
 * same.
 */
char *stand_in_card(const struct recording *recording, const char *plain)
{
	const char *state = recording_get(recording, "card"),
		   *atr = recording_get(recording, "atr");
	bool is_ccid = choose_model(recording)->protocol == &ccid_protocol;
	unsigned atr_index = is_ccid ? find_atr(recording) : 0;
	const GByteArray *reply = atr_index ? message_at(recording, atr_index, LINE_REPLY) : NULL;
	g_autofree char *recorded =
		reply ? bytes_to_hex(reply->data + CCID_HEADER_SIZE, reply->len - CCID_HEADER_SIZE)
		      : NULL;
	GString *card;

	if (state && g_str_has_prefix(state, "absent"))
		return NULL;
	if (state && g_str_has_prefix(state, "mute"))
		return g_strconcat(plain, ",mute", NULL);
	if (!atr && !recorded)
		return g_strdup(plain);
	card = g_string_new("card,atr=");
	g_string_append(card, atr ? atr : recorded);
	if (reply) {
		add_voltage(card, recording);
		add_rate_limit(card, recording, atr_index);
	}
	return g_string_free(card, false);
}
