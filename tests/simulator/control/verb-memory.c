/* The control command that reaches into a memory card, past its access rules. */
#include "base/record.h"
#include "card/wallet.h"
#include "control/request.h"

static void show(struct memory_card *card, struct spec *spec, json_t *reply)
{
	json_object_update_new(reply, memory_card_describe(card));
}

static void peek(struct memory_card *card, struct spec *spec, json_t *reply)
{
	int size = (int)memory_card_size(card), offset = spec_number(spec, "offset", 0, size);
	int length = spec_number(spec, "length", size - offset, size - offset);
	g_autofree uint8_t *data = g_malloc0(length + 1);

	memory_card_peek(card, offset, data, length);
	json_object_set_new(reply, "data", json_hex(data, length));
}

static void poke(struct memory_card *card, struct spec *spec, json_t *reply)
{
	int size = (int)memory_card_size(card), offset = spec_number(spec, "offset", 0, size);
	g_autoptr(GByteArray) data = spec_bytes(spec, "data", NULL, size - offset);

	if (!data)
		spec_fail(spec, "say what to write, with data=HEX");
	else if (!spec->error && !spec->unread->len)
		memory_card_poke(card, offset, data->data, data->len);
}

static void set(struct memory_card *card, struct spec *spec, json_t *reply)
{
	struct memory_error error;
	const char *option;

	while (!spec->error && (option = spec_next_word(spec)))
		if (!memory_card_set(card, option, &error))
			spec_fail(spec, "%s", error.text);
}

static void tear(struct memory_card *card, struct spec *spec, json_t *reply)
{
	int step = spec_number(spec, "step", 1, INT_MAX);

	if (!spec->error && !spec->unread->len)
		memory_card_arm_tear(card, step);
}

static void load_or_save(struct memory_card *card, struct spec *spec, json_t *reply)
{
	const char *path = spec_text(spec, "file", "");
	struct memory_error error;

	if (!g_path_is_absolute(path))
		spec_fail(spec, "give the file's absolute path, with file=PATH");
	else if (g_str_equal(spec->name, "load") ? !memory_card_load(card, path, &error)
	                                         : !memory_card_save(card, path, &error))
		spec_fail(spec, "%s", error.text);
}

static const struct action {
	const char *name;
	void (*run)(struct memory_card *card, struct spec *spec, json_t *reply);
} actions[] = {
	{ "show", show }, { "peek", peek },         { "poke", poke },         { "set", set },
	{ "tear", tear }, { "load", load_or_save }, { "save", load_or_save },
};

/* The card in the slot, or with card=SERIAL one that has been removed. */
static struct memory_card *find_card(struct request *request, struct spec *spec)
{
	const char *serial = spec_text(spec, "card", NULL);
	const struct slot *slot = serial ? NULL : request_slot(request);
	const struct card *card = serial ? wallet_find(serial) : NULL;

	if (slot)
		card = slot->card;
	if (card && card->memory)
		return card->memory;
	if (slot)
		set_error(&request->error, "%s holds no memory card", slot->name);
	else if (serial)
		set_error(&request->error, "no removed memory card has the serial number %s",
		          serial);
	return NULL;
}

bool verb_memory(struct request *request)
{
	g_autoptr(Spec) spec = spec_from_words(request->arguments);
	struct memory_card *card = find_card(request, spec);

	if (!card)
		return false;
	for (size_t i = 0; i < G_N_ELEMENTS(actions); i++) {
		if (g_str_equal(actions[i].name, spec->name)) {
			actions[i].run(card, spec, request->reply);
			return spec_finish(spec, &request->error);
		}
	}
	return set_error(&request->error, "no action is called '%s'; see slotsim --help",
	                 spec->name);
}
