/* One line from the control socket: a verb, perhaps a place, and arguments. */
#include "control/request.h"

#include <string.h>

const struct verb *verb_find(const char *name)
{
	for (size_t i = 0; verb_at(i); i++)
		if (g_str_equal(verb_at(i)->name, name))
			return verb_at(i);
	return NULL;
}

static bool parse_place(struct request *request, const char *text)
{
	g_auto(GStrv) parts = g_strsplit(text + strlen("1-"), "/", 2);
	guint64 port, slot = 0;

	if (!parts[0] || !g_ascii_string_to_unsigned(parts[0], 10, 1, PORT_MAX, &port, NULL) ||
	    (parts[1] && !g_ascii_string_to_unsigned(parts[1], 10, 0, INT_MAX, &slot, NULL)))
		return set_error(&request->error,
		                 "'%s' is neither a port (1-1 to 1-%d) nor a slot (1-1/0)", text,
		                 PORT_MAX);
	request->port = port;
	request->slot = parts[1] ? (int)slot : ANY_SLOT;
	return true;
}

bool request_run(struct request *request, char **words)
{
	const struct verb *verb = verb_find(words[0]);
	unsigned count;

	if (!verb)
		return set_error(&request->error, "no command is called '%s'; see slotsim --help",
		                 words[0]);
	request->slot = ANY_SLOT;
	request->arguments = words + 1;
	if (words[1] && g_str_has_prefix(words[1], "1-") &&
	    !parse_place(request, *request->arguments++))
		return false;
	count = g_strv_length(request->arguments);
	if (count < verb->min || count > verb->max)
		return set_error(&request->error, "usage: %s %s", verb->name, verb->arguments);
	return verb->run(request);
}

struct reader *request_reader(struct request *request)
{
	return rig_find(request->port, &request->error);
}

struct slot *request_slot(struct request *request)
{
	struct reader *reader = request_reader(request);
	unsigned index = MAX(request->slot, 0);

	if (!reader)
		return NULL;
	if (index < reader->slot_count)
		return &reader->slots[index];
	set_error(&request->error, "the reader on %s has no slot %u", reader->usb.name, index);
	return NULL;
}
