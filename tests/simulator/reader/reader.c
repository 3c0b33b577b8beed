/* A reader: a USB device with slots, whose firmware is given by its model. */
#include "reader/reader.h"

#include <errno.h>

#include "base/loop.h"
#include "base/record.h"
#include "reader/command.h"
#include "reader/model.h"
#include "reader/replay.h"
#include "reader/slot.h"

void reader_draw_fault(struct reader *reader, int slot, unsigned steps, int ins,
                       struct fault *ret_fault)
{
	fault_draw(reader->usb.port, slot, steps, ins, ret_fault);
	if (ret_fault->kind == FAULT_NONE)
		return;
	reader->counters.values[COUNT_FAULTS]++;
	RECORD("fault", slot == ANY_SLOT ? reader->usb.name : reader->slots[slot].name, "{ss}",
	       "fault", fault_name(ret_fault->kind));
}

void reader_forget(struct reader *reader)
{
	reader->settings = (struct settings){
		.button_mode = BUTTON_REMOVES_CARD,
		.card_messages = true,
	};
	usb_device_drop_output(&reader->usb);
	for (unsigned i = 0; i < reader->usb.interface_count; i++)
		channel_clear(&reader->channels[i]);
	for (unsigned i = 0; i < reader->slot_count; i++)
		slot_forget(&reader->slots[i]);
}

void reader_suspend(struct reader *reader, struct spec *spec)
{
	if (spec_flag(spec, "keep-power"))
		usb_device_end_transfers(&reader->usb, -ESHUTDOWN);
	else if (spec->unread->len == 0)
		reader_forget(reader);
}

void reader_glitch(struct reader *reader, struct spec *spec)
{
	static const char *const pipes[] = { "interrupt", "in", "out", NULL };
	struct channel *channel = reader->channels;
	struct usb_endpoint *endpoints[] = { channel->interrupt, channel->in, channel->out };
	struct usb_endpoint *endpoint = endpoints[spec_choice(spec, "pipe", pipes, 0)];
	int error = spec_number(spec, "errno", EPROTO, 4095);
	int times = spec_number(spec, "times", 1, INT_MAX);

	if (!endpoint)
		spec_fail(spec, "the reader on %s has no such pipe", reader->usb.name);
	else if (!spec->error && spec->unread->len == 0)
		usb_device_fail_transfers(&reader->usb, endpoint, -MAX(error, 1), times);
}

void reader_notice(struct reader *reader, struct spec *spec)
{
	g_autoptr(GByteArray) data = spec_bytes(spec, "data", "5003", USB_BULK_PACKET);

	if (!reader->channels->interrupt)
		spec_fail(spec, "the reader on %s has no interrupt pipe", reader->usb.name);
	else if (!spec->error && spec->unread->len == 0)
		channel_send_notice(reader->channels, data->data, data->len);
}

void reader_set_button(struct reader *reader, bool pressed)
{
	evtimer_del(reader->button_timer);
	if (reader->pressed == pressed)
		return;
	reader->pressed = pressed;
	RECORD("button", reader->usb.name, "{sb}", "pressed", pressed);
	slot_set_hidden(reader->slots,
	                pressed && reader->settings.button_mode == BUTTON_REMOVES_CARD);
}

static void on_button_timer(int fd, short events, void *reader)
{
	reader_set_button(reader, false);
}

static void on_departure_timer(int fd, short events, void *context)
{
	struct reader *reader = context;

	reader->leaving = true;
}

static int on_open(void *context)
{
	struct reader *reader = context;
	struct fault fault;

	if (reader->replay)
		replay_insert_card(reader->replay);
	reader_draw_fault(reader, ANY_SLOT, 1U << STEP_OPEN, NO_INS, &fault);
	return fault.kind == FAULT_NONE ? 0 : -MAX(fault.value, 1);
}

static int on_claim(void *reader)
{
	struct fault fault;

	reader_draw_fault(reader, ANY_SLOT, 1U << STEP_CLAIM, NO_INS, &fault);
	return fault.kind == FAULT_NONE ? 0 : -EBUSY;
}

static void on_release(void *context, unsigned interface)
{
	struct reader *reader = context;

	channel_orphan(&reader->channels[interface]);
}

static void on_reset(void *context)
{
	struct reader *reader = context;

	reader->counters.values[COUNT_USB_RESETS]++;
	reader_forget(reader);
	for (unsigned i = 0; i < reader->usb.interface_count; i++)
		reader->channels[i].missed = 0;
	/* CCID 6.3.1: after configuration the host presumes that every slot is empty. */
	for (unsigned i = 0; i < reader->slot_count; i++)
		reader->slots[i].changed = slot_shows_card(&reader->slots[i]);
}

static int on_control(void *context, const struct usb_setup *setup, GByteArray *data)
{
	struct reader *reader = context;

	if (reader->usb.severed)
		return -EPROTO;
	return reader->model->protocol->control(reader, setup, data);
}

static int on_receive(void *context, struct usb_endpoint *endpoint, const GByteArray *data)
{
	struct reader *reader = context;
	struct channel *channel = &reader->channels[endpoint->interface];

	if (reader->usb.severed)
		return -EPROTO;
	if (reader->quirks.deaf_while_busy && channel->commands.length)
		return -EAGAIN;
	return reader->model->protocol->receive(channel, data);
}

static void on_poll(void *context, struct usb_endpoint *endpoint)
{
	struct reader *reader = context;
	struct channel *channel = &reader->channels[endpoint->interface];

	if (channel->wedge != WEDGE_UNTIL_RESET && !replay_is_playing(reader->replay))
		reader->model->protocol->notify(channel);
}

static const struct usb_function function = {
	on_open, on_claim, on_release, on_reset, on_control, on_receive, on_poll,
};

static void add_slots(struct reader *reader)
{
	unsigned index = 0;

	for (unsigned i = 0; i < reader->usb.interface_count; i++)
		reader->slot_count += reader->channels[i].abilities.slot_count;
	reader->slots = g_new0(struct slot, reader->slot_count);
	for (unsigned i = 0; i < reader->usb.interface_count; i++) {
		struct channel *channel = &reader->channels[i];

		channel->reader = reader;
		channel->number = i;
		channel->abort_value = -1;
		channel->input = g_byte_array_new();
		channel->slots = reader->slots + index;
		for (unsigned j = 0; j < channel->abilities.slot_count; j++, index++)
			slot_init(&reader->slots[index], channel, index);
	}
}

struct reader *reader_new(const char *description, char **error)
{
	g_autoptr(Spec) spec = spec_parse(description);
	struct reader *reader = g_new0(struct reader, 1);

	reader->description = g_strdup(description);
	reader->usb.function = &function;
	reader->usb.context = reader;
	reader->rates = g_byte_array_new();
	reader->last_frame = g_byte_array_new();
	reader->button_timer = evtimer_new(loop, on_button_timer, reader);
	reader->departure_timer = evtimer_new(loop, on_departure_timer, reader);
	if (g_ascii_strcasecmp(spec->name, "replay") == 0) {
		g_autoptr(Spec) own = spec;

		spec = replay_init(reader, own);
	}
	if (!spec->error)
		model_build(reader, spec);
	add_slots(reader);
	if (reader->replay && !replay_fits(reader->replay))
		spec_fail(spec,
		          "the recording is about a slot that the reader lacks; give descriptor=");
	reader_forget(reader);
	if (spec_finish(spec, error))
		return reader;
	reader_free(reader);
	return NULL;
}

void reader_set_port(struct reader *reader, unsigned port)
{
	reader->usb.port = port;
	g_snprintf(reader->usb.name, sizeof(reader->usb.name), "1-%u", port);
	for (unsigned i = 0; i < reader->slot_count; i++)
		g_snprintf(reader->slots[i].name, sizeof(reader->slots[i].name), "1-%u/%u", port,
		           i);
}

void reader_free(struct reader *reader)
{
	g_clear_pointer(&reader->replay, replay_free);
	reader_forget(reader);
	usb_device_done(&reader->usb);
	for (unsigned i = 0; i < reader->slot_count; i++)
		slot_done(&reader->slots[i]);
	for (unsigned i = 0; i < reader->usb.interface_count; i++)
		g_byte_array_unref(reader->channels[i].input);
	event_free(reader->button_timer);
	event_free(reader->departure_timer);
	g_byte_array_unref(reader->rates);
	g_byte_array_unref(reader->last_frame);
	g_free(reader->slots);
	g_free(reader->firmware);
	g_free(reader->description);
	g_free(reader);
}

json_t *reader_describe(const struct reader *reader)
{
	const struct settings *settings = &reader->settings;
	g_autofree char *id = g_strdup_printf("%04x:%04x", reader->usb.vendor, reader->usb.product);
	json_t *slots = json_array();

	for (unsigned i = 0; i < reader->slot_count; i++)
		json_array_append_new(slots, slot_describe(&reader->slots[i]));
	return json_pack("{ss ss ss si sb sb si si si sb si so so*}", "port", reader->usb.name,
	                 "model", reader->model->name, "usb_id", id, "address", reader->usb.address,
	                 "claimed", reader->usb.interfaces[0].owner != NULL, "pressed",
	                 reader->pressed, "button_mode", settings->button_mode, "voltage_sequence",
	                 settings->voltage_sequence, "leds", settings->leds, "buzzer",
	                 settings->buzzer, "faults_pending", faults_pending(reader->usb.port),
	                 "slots", slots, "replay",
	                 reader->replay ? replay_describe(reader->replay) : NULL);
}
