/* Shows answers as hex or as a tree. */
#include "print/exchange.h"

#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "parse/emv-tags.h"
#include "parse/hex.h"
#include "parse/status-word.h"
#include "parse/tlv.h"

/* Fewer printable bytes than this are more likely a number. */
#define GUESSED_TEXT_MIN 4

struct answer {
	uint8_t *bytes;
	size_t size;
	char *hex;      /* Masked, unless the user wants otherwise. */
	struct tlv tlv; /* Empty without --tlv. */
};

unsigned exchange_flags(const struct cli *cli)
{
	return (cli_option(cli, "follow") ? SLOTD_TRANSMIT_FOLLOW : 0) |
	       (cli_option(cli, "raw") ? SLOTD_TRANSMIT_RAW : 0);
}

/* With `whole`, the last two bytes are not taken for a status word. */
static void answer_init(struct answer *answer, const struct cli *cli,
                        const struct slotd_response *response, bool whole)
{
	*answer = (struct answer){ must(malloc(response->size + 2)), response->size };
	memcpy(answer->bytes, response->data, response->size);
	if (whole && !response->no_status) {
		answer->bytes[answer->size++] = response->sw >> 8;
		answer->bytes[answer->size++] = response->sw & 0xFF;
	}
	answer->hex = hex_format(answer->bytes, answer->size, "");
	if (!cli_option(cli, "tlv"))
		return;
	tlv_parse(&answer->tlv, answer->bytes, response->size);
	if (!cli_option(cli, "unmasked"))
		tlv_mask(&answer->tlv, answer->bytes, response->size, answer->hex);
}

static void answer_done(struct answer *answer)
{
	tlv_done(&answer->tlv);
	string_release(&answer->hex);
	free_secret(answer->bytes, answer->size);
}

/* The value as a malloc'd string if it reads as text, or NULL. */
static char *object_text(const struct answer *answer, const struct tlv_object *object)
{
	const uint8_t *value = answer->bytes + object->offset;

	if (emv_tag_find(object->tag)->format != EMV_TEXT && object->size < GUESSED_TEXT_MIN)
		return NULL;
	if (memchr(answer->hex + 2 * object->offset, '*', 2 * object->size))
		return NULL;
	for (size_t i = 0; i < object->size; i++)
		if (value[i] < ' ' || value[i] > '~')
			return NULL;
	return string_format("%.*s", (int)object->size, (const char *)value);
}

/* Each line starts with "|", so that slotsim does not take the tree for a card's bytes. */
static void object_print(const struct answer *answer, const struct tlv_object *object)
{
	const struct emv_tag *tag = emv_tag_find(object->tag);
	AUTO_STRING text = object->constructed ? NULL : object_text(answer, object);

	printf("| %*s%02" PRIX32 "%s%s", 2 * (int)object->depth, "", object->tag,
	       tag->name ? " " : "", tag->name ? tag->name : "");
	if (!object->constructed)
		putchar(':');
	if (!object->constructed && object->size > 0 && !(text && tag->format == EMV_TEXT))
		printf(" %.*s", 2 * (int)object->size, answer->hex + 2 * object->offset);
	if (text)
		printf(" \"%s\"", text);
	putchar('\n');
}

void exchange_print(const struct cli *cli, const uint8_t *command, size_t size,
                    const struct slotd_response *response)
{
	AUTO_STRING meaning = status_explain(response->sw);
	bool whole = cli_option(cli, "raw");
	struct answer answer;

	answer_init(&answer, cli, response, whole);
	hex_print("> ", command, size);
	for (size_t i = 0; i < answer.tlv.count; i++)
		object_print(&answer, &answer.tlv.objects[i]);
	if (answer.tlv.count == 0)
		digits_print("< ", answer.hex);
	if (!whole || answer.tlv.count > 0)
		printf("< %02X %02X  %s\n", response->sw >> 8, response->sw & 0xFF, meaning);
	answer_done(&answer);
}

void reset_print(const struct slotd_slot_info *slot)
{
	puts("> reset");
	hex_print("< ", slot->atr, slot->atr_size);
}

static json_t *json_tree(const struct answer *answer)
{
	json_t *lists[TLV_DEPTH_MAX + 1] = { json_array() };

	for (size_t i = 0; i < answer->tlv.count; i++) {
		const struct tlv_object *object = &answer->tlv.objects[i];
		AUTO_STRING text = object->constructed ? NULL : object_text(answer, object);
		json_t *entry =
			must(json_pack("{so ss?}", "tag", json_sprintf("%02" PRIX32, object->tag),
		                       "name", emv_tag_find(object->tag)->name));

		if (object->constructed) {
			lists[object->depth + 1] = json_array();
			json_object_set_new(entry, "children", lists[object->depth + 1]);
		} else {
			json_object_set_new(
				entry, "value",
				json_stringn(answer->hex + 2 * object->offset, 2 * object->size));
			json_object_set_new(entry, "text", text ? json_string(text) : json_null());
		}
		json_array_append_new(lists[object->depth], entry);
	}
	return lists[0];
}

json_t *json_response(const struct cli *cli, const struct slotd_response *response)
{
	AUTO_STRING sw = response->no_status ? NULL : string_format("%04X", response->sw);
	AUTO_STRING meaning = response->no_status ? NULL : status_explain(response->sw);
	struct answer answer;
	json_t *object;

	answer_init(&answer, cli, response, false);
	object = must(json_pack("{ss ss? ss?}", "data", answer.hex, "sw", sw, "meaning", meaning));
	if (cli_option(cli, "tlv"))
		json_object_set_new(object, "tlv",
		                    answer.tlv.count > 0 ? json_tree(&answer) : json_null());
	answer_done(&answer);
	return object;
}
