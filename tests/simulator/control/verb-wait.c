/* The control command that waits for a condition, so that no test needs to sleep. */
#include "control/request.h"
#include "reader/command.h"

#define DEFAULT_TIMEOUT_MS 30000

static const struct channel *channel_of(const struct slot *slot)
{
	const struct channel *channel = slot->reader->channels;

	while (&channel->abilities != slot->abilities)
		channel++;
	return channel;
}

static bool is_held(const struct slot *slot)
{
	return channel_holds(channel_of(slot));
}

static bool is_busy(const struct slot *slot)
{
	return channel_of(slot)->commands.length > 0 || channel_of(slot)->wedge != WEDGE_NONE;
}

static bool is_powered(const struct slot *slot)
{
	return slot->voltage;
}

static bool is_working(const struct slot *slot)
{
	return slot->card && card_is_working(slot->card);
}

static bool is_claimed(const struct slot *slot)
{
	return slot->reader->usb.interfaces[channel_of(slot)->number].owner;
}

static bool is_listening(const struct slot *slot)
{
	const struct usb_endpoint *interrupt = channel_of(slot)->interrupt;

	return interrupt && interrupt->transfers.length > 0;
}

static bool has_faults(const struct slot *slot)
{
	return faults_pending(slot->reader->usb.port) > 0;
}

static bool is_pressed(const struct slot *slot)
{
	return slot->reader->pressed;
}

static const struct state {
	const char *name, *opposite;
	bool (*holds)(const struct slot *slot);
} states[] = {
	{ "held", "not-held", is_held },        { "busy", "idle", is_busy },
	{ "powered", "unpowered", is_powered }, { "claimed", "unclaimed", is_claimed },
	{ "listening", "deaf", is_listening },  { "armed", "fired", has_faults },
	{ "pressed", "released", is_pressed },  { "working", "not-working", is_working },
};

static bool evaluate(const struct slot *slot, const char *condition, bool *ret_met)
{
	g_auto(GStrv) parts = g_strsplit(condition, "=", 2);
	enum counter counter = parts[0] ? counter_by_name(parts[0]) : COUNTER_COUNT;
	guint64 least;

	for (size_t i = 0; i < G_N_ELEMENTS(states); i++) {
		bool wanted = g_str_equal(condition, states[i].name);

		if (wanted || g_str_equal(condition, states[i].opposite)) {
			*ret_met = states[i].holds(slot) == wanted;
			return true;
		}
	}
	if (counter == COUNTER_COUNT || !parts[1] ||
	    !g_ascii_string_to_unsigned(parts[1], 10, 0, UINT64_MAX, &least, NULL))
		return false;
	*ret_met = slot->reader->counters.values[counter] >= least;
	return true;
}

bool verb_wait(struct request *request)
{
	g_autoptr(Spec) spec = spec_from_words(request->arguments);
	const struct slot *slot = request_slot(request);
	bool met;

	request->timeout_ms = spec_number(spec, "timeout", DEFAULT_TIMEOUT_MS, INT_MAX);
	if (!slot || !spec_finish(spec, &request->error))
		return false;
	if (!evaluate(slot, spec->name, &met))
		return set_error(&request->error, "no condition is called '%s'; see slotsim --help",
		                 spec->name);
	request->again = !met;
	return met || set_error(&request->error, "%s did not reach '%s' within %d ms", slot->name,
	                        spec->name, request->timeout_ms);
}
