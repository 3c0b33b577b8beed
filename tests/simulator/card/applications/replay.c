/* The user's own card, which answers from a transcript. */
#include "card/applications/replay.h"

#include "card/applications/transcript-file.h"
#include "card/t0.h"

#define UNMATCHED_MAX 16

struct replay {
	struct application application;
	struct transcript transcript;
	char *path;
	unsigned *uses;    /* of each entry */
	json_t *unmatched; /* the first few commands that the file lacks */
};

static struct application *replay_create(struct spec *spec, uint32_t serial)
{
	struct replay *replay = g_new0(struct replay, 1);
	g_autofree char *error = NULL;

	replay->path = g_strdup(spec_text(spec, "path", ""));
	replay->unmatched = json_array();
	if (!*replay->path)
		spec_fail(spec, "say which file has the card's answers, with path=FILE");
	else if (!transcript_load(&replay->transcript, replay->path, &error))
		spec_fail(spec, "%s: %s", replay->path, error);
	else
		replay->uses = g_new0(unsigned, replay->transcript.entries->len);
	return &replay->application;
}

static void replay_destroy(struct application *application)
{
	struct replay *replay = (struct replay *)application;

	transcript_done(&replay->transcript);
	json_decref(replay->unmatched);
	g_free(replay->uses);
	g_free(replay->path);
	g_free(replay);
}

static bool replay_reset(struct application *application, enum reset_kind kind)
{
	const struct transcript *transcript = &((struct replay *)application)->transcript;
	bool warm = !transcript->atr || (kind == RESET_WARM && transcript->warm_atr);

	application->atr = warm ? transcript->warm_atr : transcript->atr;
	return true;
}

/* A pattern has at most one *, which takes all the digits that the rest of the pattern leaves. */
static bool matches(const char *pattern, const char *hex)
{
	size_t left = strlen(hex);

	for (; *pattern; pattern++) {
		size_t width = 1;

		if (*pattern == '*')
			width = left - MIN(left, strlen(pattern + 1));
		else if (left == 0 || (*pattern != '?' && *hex != '?' && *pattern != *hex))
			return false;
		hex += width;
		left -= width;
	}
	return left == 0;
}

/* T=0 drops the Le of case 4 and adds a P3 to case 1, so the file may have either spelling. */
static char *other_spelling(const struct apdu *apdu, const char *hex)
{
	if (!apdu->by_t0)
		return NULL;
	if (apdu->nc > 0)
		return g_strconcat(hex, apdu->extended ? "????" : "??", NULL);
	if (apdu->length == T0_HEADER_SIZE && apdu->bytes[APDU_HEADER_SIZE] == 0)
		return g_strndup(hex, 2 * APDU_HEADER_SIZE);
	return NULL;
}

static void replay_execute(struct application *application, const struct apdu *apdu,
                           GByteArray *out)
{
	struct replay *replay = (struct replay *)application;
	g_autofree char *hex = bytes_to_hex(apdu->bytes, apdu->length);
	g_autofree char *other = other_spelling(apdu, hex);

	for (unsigned i = 0; i < replay->transcript.entries->len; i++) {
		const struct transcript_entry *entry = replay->transcript.entries->pdata[i];
		const GByteArray *answer = entry->answers->pdata[replay->uses[i]];

		if (!matches(entry->pattern, hex) && !(other && matches(entry->pattern, other)))
			continue;
		g_byte_array_append(out, answer->data, answer->len);
		replay->uses[i] += replay->uses[i] + 1 < entry->answers->len;
		return;
	}
	if (json_array_size(replay->unmatched) < UNMATCHED_MAX) {
		json_array_append_new(replay->unmatched, json_string(hex));
		/* The header alone, since the data may be a PIN. */
		g_printerr("slotsim: %s has no answer to a command that starts with %.8s\n",
		           replay->path, hex);
	}
	bytes_add_be(out, SW_UNKNOWN_INS, 2);
}

static void replay_describe(const struct application *application, json_t *object)
{
	json_object_set(object, "unmatched", ((const struct replay *)application)->unmatched);
}

const struct application_type replay_type = {
	.verbatim = true,
	.create = replay_create,
	.destroy = replay_destroy,
	.reset = replay_reset,
	.execute = replay_execute,
	.describe = replay_describe,
};
