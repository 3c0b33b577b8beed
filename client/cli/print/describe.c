/* Describes slots, readers and cards. */
#include "print/describe.h"

#include <stdio.h>
#include <string.h>

#include "parse/hex.h"
#include "table.h"

const struct word protocol_words[] = {
	{ "T=0", SLOTD_PROTOCOL_T0 },
	{ "T=1", SLOTD_PROTOCOL_T1 },
	{ "T0", SLOTD_PROTOCOL_T0 },
	{ "T1", SLOTD_PROTOCOL_T1 },
	{ "0", SLOTD_PROTOCOL_T0 },
	{ "1", SLOTD_PROTOCOL_T1 },
	{ NULL },
};

static const struct word state_words[] = {
	{ "absent", SLOTD_CARD_ABSENT },       { "inserted", SLOTD_CARD_INSERTED },
	{ "ready", SLOTD_CARD_READY },         { "mute", SLOTD_CARD_MUTE },
	{ "unpowered", SLOTD_CARD_UNPOWERED }, { NULL },
};

static const struct word cause_words[] = {
	{ "unsupported", SLOTD_UNUSABLE_UNSUPPORTED }, { "ignored", SLOTD_UNUSABLE_IGNORED },
	{ "permission", SLOTD_UNUSABLE_PERMISSION },   { "in_use", SLOTD_UNUSABLE_IN_USE },
	{ "failing", SLOTD_UNUSABLE_FAILING },         { NULL },
};

bool slot_is_chosen(const struct cli *cli, const struct slotd_slot_info *slot)
{
	const char *name = cli->slot_name;
	AUTO_STRING usb_id = usb_id_format(slot->reader);
	AUTO_STRING by_id = string_format("%s/%u", usb_id, (unsigned)slot->index);
	AUTO_STRING by_serial =
		string_format("serial:%s/%u", slot->reader->serial, (unsigned)slot->index);

	return !name || strcmp(name, slot->name) == 0 || strcasecmp(name, slot->alias) == 0 ||
	       strcasecmp(name, by_id) == 0 || strcasecmp(name, by_serial) == 0;
}

int slot_report_unknown(const struct cli *cli)
{
	return cli_fail(cli, SLOTD_ERROR_NO_READER, "there is no slot '%s'; see 'slotctl list'",
	                cli->slot_name);
}

char *slot_label(const struct slotd_slot_info *slot)
{
	AUTO_STRING notes = NULL;

	if (*slot->alias)
		string_join(&notes, ", ", slot->alias);
	if (*slot->withheld_alias) {
		AUTO_STRING note =
			string_format("not %s: another reader matches too", slot->withheld_alias);

		string_join(&notes, ", ", note);
	}
	if (slot->sam)
		string_join(&notes, ", ", "SAM");
	return notes ? string_format("%s (%s)", slot->name, notes)
	             : string_format("%s", slot->name);
}

char *card_summary(const struct slotd_slot_info *slot)
{
	char *summary = string_format("%s", word_name(state_words, slot->state));

	if (slot->state == SLOTD_CARD_READY && slot->memory_card)
		string_join(&summary, ", ", "memory card");
	else if (slot->state == SLOTD_CARD_READY && slot->protocol)
		string_join(&summary, ", ", word_name(protocol_words, slot->protocol));
	return summary;
}

char *usb_id_format(const struct slotd_reader *reader)
{
	return string_format("%04x:%04x", (unsigned)reader->vendor_id,
	                     (unsigned)reader->product_id);
}

json_t *json_slot(const struct slotd_slot_info *slot)
{
	AUTO_STRING usb_id = usb_id_format(slot->reader);
	json_t *object = must(json_object());

	json_object_set_new(object, "slot", json_text(slot->name));
	json_object_set_new(object, "alias", json_text_or_null(slot->alias));
	json_object_set_new(object, "withheld_alias", json_text_or_null(slot->withheld_alias));
	json_object_set_new(object, "reader", json_text(slot->reader->name));
	json_object_set_new(object, "usb_id", json_text(usb_id));
	json_object_set_new(object, "sam", json_boolean(slot->sam));
	json_object_set_new(object, "present", json_boolean(slot->state != SLOTD_CARD_ABSENT));
	json_object_set_new(object, "state", json_text(word_name(state_words, slot->state)));
	json_object_set_new(object, "card_id",
	                    slot->card_id ? json_integer(slot->card_id) : json_null());
	json_object_set_new(object, "insertion_id",
	                    slot->insertion_id ? json_integer(slot->insertion_id) : json_null());
	json_object_set_new(object, "epoch", json_integer(slot->epoch));
	json_object_set_new(object, "atr",
	                    slot->atr_size ? json_hex(slot->atr, slot->atr_size) : json_null());
	json_object_set_new(
		object, "protocol",
		json_text_or_null(slot->protocol ? word_name(protocol_words, slot->protocol) : ""));
	json_object_set_new(object, "bit_rate",
	                    slot->bit_rate ? json_integer(slot->bit_rate) : json_null());
	json_object_set_new(object, "memory_card", json_boolean(slot->memory_card));
	json_object_set_new(object, "problem", json_text_or_null(slot->problem));
	return object;
}

json_t *json_unusable_reader(const struct slotd_unusable_reader *unusable)
{
	AUTO_STRING usb_id = usb_id_format(unusable->reader);

	return must(json_pack("{so so ss ss so}", "port", json_text(unusable->reader->port),
	                      "reader", json_text(unusable->reader->name), "usb_id", usb_id,
	                      "cause", word_name(cause_words, unusable->cause), "reason",
	                      json_text(unusable->reason)));
}

void slot_print(const struct cli *cli, const struct slotd_slot_info *slot)
{
	AUTO_STRING label = slot_label(slot);
	AUTO_STRING card = card_summary(slot);
	AUTO_STRING atr = hex_format(slot->atr, slot->atr_size, " ");
	struct table table = { .columns = 3 };

	if (cli->json) {
		json_print(json_slot(slot));
		return;
	}
	table_row(&table, label, card, atr);
	table_print(&table);
}

void unusable_readers_print(const struct slotd_unusable_reader *const *unusable, size_t count)
{
	struct table table = { .columns = 4 };

	table_row(&table, "PORT", "UNUSABLE READER", "USB ID", "REASON");
	for (size_t i = 0; i < count; i++) {
		const struct slotd_reader *reader = unusable[i]->reader;
		AUTO_STRING usb_id = usb_id_format(reader);

		table_row(&table, reader->port, reader->name, usb_id, unusable[i]->reason);
	}
	table_print(&table);
}
