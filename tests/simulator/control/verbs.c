/* The commands of the control socket. */
#include "base/loop.h"
#include "base/record.h"
#include "card/wallet.h"
#include "control/request.h"
#include "control/seats.h"
#include "launch.h"
#include "reader/command.h"
#include "usb/bus.h"

#define MANY 300

/* Reads the arguments as options of the verb. */
static struct spec *request_options(const struct request *request, const char *verb)
{
	g_autofree char *options = g_strjoinv(",", request->arguments);
	g_autofree char *text = g_strconcat(verb, *options ? "," : "", options, NULL);

	return spec_parse(text);
}

static bool reply_with_reader(struct request *request, const struct reader *reader)
{
	if (reader)
		json_object_update_new(request->reply, reader_describe(reader));
	return reader;
}

static bool verb_plug(struct request *request)
{
	return reply_with_reader(request, rig_plug(request->port, request->arguments[0],
	                                           request->arguments + 1, &request->error));
}

static bool verb_unplug(struct request *request)
{
	g_autoptr(Spec) options = request_options(request, "unplug");
	int linger_ms = spec_number(options, "linger", 0, INT_MAX);
	struct reader *reader = request_reader(request);

	if (!reader || !spec_finish(options, &request->error))
		return false;
	if (linger_ms)
		rig_sever(reader, linger_ms);
	else
		rig_unplug(reader);
	return true;
}

static bool verb_replug(struct request *request)
{
	g_autoptr(Spec) options = request_options(request, "replug");
	int overlap_ms = spec_number(options, "overlap", NO_OVERLAP, INT_MAX);
	struct reader *reader = request_reader(request);

	return reader && spec_finish(options, &request->error) &&
	       reply_with_reader(request, rig_replug(reader, overlap_ms, &request->error));
}

static bool disturb_reader(struct request *request, const char *verb,
                           void (*disturb)(struct reader *reader, struct spec *options))
{
	g_autoptr(Spec) options = request_options(request, verb);
	struct reader *reader = request_reader(request);

	if (reader)
		disturb(reader, options);
	return reader && spec_finish(options, &request->error);
}

static bool verb_suspend(struct request *request)
{
	return disturb_reader(request, "suspend", reader_suspend);
}

static bool verb_glitch(struct request *request)
{
	return disturb_reader(request, "glitch", reader_glitch);
}

static bool verb_notice(struct request *request)
{
	return disturb_reader(request, "notice", reader_notice);
}

static bool put_card(struct request *request, bool swap)
{
	struct slot *slot = request_slot(request);
	struct card *card;

	if (!slot)
		return false;
	if (swap != (seat_owner(slot) != NULL))
		return set_error(&request->error,
		                 swap ? "%s is empty; use insert" : "%s holds a card; use swap",
		                 slot->name);
	card = wallet_take(request->arguments[0], &request->error);
	if (!card)
		return false;
	seat_vacate(slot);
	seat_card(slot, card);
	json_object_set_new(request->reply, "time_us", json_integer(g_get_monotonic_time()));
	json_object_set_new(request->reply, "serial", json_integer(card->serial));
	return true;
}

static bool verb_insert(struct request *request)
{
	return put_card(request, false);
}

static bool verb_swap(struct request *request)
{
	return put_card(request, true);
}

static bool verb_remove(struct request *request)
{
	struct slot *slot = request_slot(request);

	if (!slot)
		return false;
	if (!seat_owner(slot))
		return set_error(&request->error, "%s is empty already", slot->name);
	json_object_set_new(request->reply, "serial", json_integer(seat_owner(slot)->serial));
	seat_vacate(slot);
	return true;
}

static struct reader *set_button(struct request *request, bool pressed)
{
	struct reader *reader = request_reader(request);

	if (!reader)
		return NULL;
	if (!reader->has_button) {
		set_error(&request->error, "the reader on %s has no button", reader->usb.name);
		return NULL;
	}
	reader_set_button(reader, pressed);
	return reader;
}

static bool verb_press(struct request *request)
{
	g_autoptr(Spec) options = request_options(request, "press");
	int ms = spec_number(options, "ms", -1, INT_MAX);
	struct reader *reader =
		spec_finish(options, &request->error) ? set_button(request, true) : NULL;

	if (reader && ms >= 0)
		timer_start(reader->button_timer, ms * INT64_C(1000));
	return reader;
}

static bool verb_release(struct request *request)
{
	return set_button(request, false);
}

static bool verb_fault(struct request *request)
{
	g_autoptr(Spec) spec = spec_from_words(request->arguments);
	const struct reader *reader;

	if (request->port)
		return fault_add(request->port, request->slot, spec, &request->error);
	reader = request_reader(request);
	return reader && fault_add(reader->usb.port, ANY_SLOT, spec, &request->error);
}

static bool verb_clear(struct request *request)
{
	faults_clear(request->port);
	return true;
}

static void resume_channels(struct reader *reader)
{
	for (unsigned i = 0; i < reader->usb.interface_count; i++)
		channel_resume(&reader->channels[i]);
}

static bool verb_keys(struct request *request)
{
	struct reader *reader = request_reader(request);

	if (!reader || !pin_pad_type(&reader->pin_pad, request->arguments, &request->error))
		return false;
	resume_channels(reader);
	return true;
}

static bool verb_resume(struct request *request)
{
	struct reader *reader = request_reader(request);

	if (!reader)
		return false;
	resume_channels(reader);
	for (unsigned i = 0; i < reader->slot_count; i++)
		if (reader->slots[i].card)
			card_hurry(reader->slots[i].card);
	return true;
}

static bool verb_status(struct request *request)
{
	json_t *readers;

	if (request->port)
		return reply_with_reader(request, request_reader(request));
	readers = json_array();
	for (const GList *link = bus_devices(); link; link = link->next) {
		const struct reader *reader = ((struct usb_device *)link->data)->context;

		if (!reader->replaced)
			json_array_append_new(readers, reader_describe(reader));
	}
	json_object_set_new(request->reply, "readers", readers);
	return true;
}

static bool verb_card(struct request *request)
{
	const struct card *card = rig_find_card(request->arguments[0], &request->error);

	if (card)
		json_object_update_new(request->reply, card_describe(card));
	return card;
}

static bool verb_counters(struct request *request)
{
	g_autoptr(Spec) options = request_options(request, "counters");
	bool reset = spec_flag(options, "reset");
	struct reader *reader = request_reader(request);

	if (!reader || !spec_finish(options, &request->error))
		return false;
	json_object_update_new(request->reply, counters_describe(&reader->counters));
	if (reset)
		reader->counters = (struct counters){ 0 };
	return true;
}

static bool verb_record(struct request *request)
{
	bool off = g_str_equal(request->arguments[0], "off");

	if (!off && !g_str_equal(request->arguments[0], "on"))
		return set_error(&request->error, "usage: record on|off");
	record_pause(off);
	return off || record_is_on() ||
	       set_error(&request->error, "there is no record; start slotsim with --record FILE");
}

static bool verb_violations(struct request *request)
{
	json_object_set_new(request->reply, "violations", violations_take());
	return true;
}

static bool verb_environment(struct request *request)
{
	json_object_set(request->reply, "environment", launch_environment());
	return true;
}

static bool verb_own(struct request *request)
{
	request->owns = true;
	return true;
}

static bool verb_quit(struct request *request)
{
	request->quits = true;
	return true;
}

const struct verb *verb_at(size_t index)
{
	static const struct verb verbs[] = {
		{ "plug", "[PORT] READER [CARD...]", "plug a reader in", 1, MANY, verb_plug },
		{ "unplug", "[PORT] [linger=MS]", "unplug it", 0, 1, verb_unplug },
		{ "replug", "[PORT] [overlap=MS]", "bring it back at a new address", 0, 1,
		  verb_replug },
		{ "suspend", "[PORT] [keep-power]", "suspend it without telling the host", 0, 1,
		  verb_suspend },
		{ "glitch", "[PORT] [OPTION...]", "fail a pipe: pipe=P errno=N times=N", 0, 3,
		  verb_glitch },
		{ "notice", "[PORT] [data=HEX]", "send a message on the interrupt pipe", 0, 1,
		  verb_notice },
		{ "insert", "[SLOT] CARD", "insert a card", 1, 1, verb_insert },
		{ "remove", "[SLOT]", "remove it", 0, 0, verb_remove },
		{ "swap", "[SLOT] CARD", "replace it in one movement", 1, 1, verb_swap },
		{ "press", "[PORT] [ms=N]", "press the button", 0, 1, verb_press },
		{ "release", "[PORT]", "release it", 0, 0, verb_release },
		{ "keys", "[PORT] PIN...|cancel|timeout", "type at the PIN pad", 1, 3, verb_keys },
		{ "fault", "[PORT|SLOT] FAULT [OPTION...]", "set a fault", 1, MANY, verb_fault },
		{ "clear", "[PORT]", "drop the faults that are still set", 0, 0, verb_clear },
		{ "resume", "[PORT]", "let held, late and busy commands go", 0, 0, verb_resume },
		{ "wait", "[PORT|SLOT] CONDITION [timeout=MS]", "wait for a state or a count", 1, 2,
		  verb_wait },
		{ "memory", "[SLOT] ACTION [OPTION...]",
		  "show, peek, poke, set, tear, load or save", 1, MANY, verb_memory },
		{ "status", "[PORT]", "show readers, slots and cards", 0, 0, verb_status },
		{ "card", "SERIAL", "show a card, in a slot or removed", 1, 1, verb_card },
		{ "counters", "[PORT] [reset]", "show totals and modelled time", 0, 1,
		  verb_counters },
		{ "record", "on|off", "resume or pause the record", 1, 1, verb_record },
		{ "violations", "", "show the rules broken so far, and forgive them", 0, 0,
		  verb_violations },
		{ "environment", "", "show the variables that put a program on the bus", 0, 0,
		  verb_environment },
		{ "own", "", "quit when this connection closes", 0, 0, verb_own },
		{ "quit", "", "stop the simulator", 0, 0, verb_quit },
	};

	return index < G_N_ELEMENTS(verbs) ? &verbs[index] : NULL;
}
