/*
 * A reader's life and recovery. All transitions are in handle(). The scenarios:
 * - It arrives: CLOSED -> SETTING_UP -> READY, and its slots are added.
 * - A command is abandoned: the queue waits while the driver aborts it. If that fails, it is STUCK.
 * - It is STUCK, HALTED or RESTARTED: BROKEN -> CLOSING, with a repair -> CLOSED, and round again.
 *   The slots outlast that, and their commands wait for it.
 * - A transfer fails: the same, but BROKEN first waits a second for news of an unplug.
 * - It is unplugged: UNPLUGGED -> CLOSING -> CLOSED, and its slots are removed.
 * - Three starts in a row fail: its slots are removed. Attempts go on for ever, ever more slowly.
 */
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "base/log.h"
#include "reader/ccid/descriptor.h"
#include "reader/queue.h"

#define FAILED_STARTS_MAX 3
#define ABORT_TIMEOUT_MS 1000
#define BACK_OFF_FIRST_MS 25
#define BACK_OFF_MAX_MS 5000
/* An unplugged reader fails its transfers until its hub is next polled, within 256 ms. */
#define UNPLUG_NOTICE_MS 1000

#define reader_log(subject, level, ...)                                                            \
	log_with(level, &(struct log_fields){ .reader = (subject)->identity->port }, __VA_ARGS__)

static void enter(struct reader *reader, enum reader_state state)
{
	static const char *const names[] = { "closed", "setting up", "ready",
		                             "broken", "unplugged",  "closing" };

	reader_log(reader, LOG_DEBUG, "reader %s -> %s", names[reader->state], names[state]);
	reader->state = state;
}

static void withdraw_slots(struct reader *reader)
{
	if (!reader->has_slots)
		return;
	reader->has_slots = false;
	reader_log(reader, LOG_INFO, "%s is gone", reader->identity->name);
	reader->listener->removed(reader);
	button_stop(&reader->button);
	queue_fail_all(reader, ERROR_NO_READER, "the reader is gone; check its cable");
}

__attribute__((format(printf, 3, 4))) static void
set_unusable(struct reader *reader, enum unusable_cause unusable, const char *format, ...)
{
	va_list list;

	va_start(list, format);
	vsnprintf(reader->unusable_reason, sizeof(reader->unusable_reason), format, list);
	va_end(list);
	if (unusable != reader->unusable)
		reader_log(reader, unusable == UNUSABLE_IGNORED ? LOG_INFO : LOG_WARNING,
		           "not using %s: %s", reader->identity->name, reader->unusable_reason);
	reader->unusable = unusable;
}

static void open_later(struct reader *reader)
{
	unsigned setbacks = reader->failed_starts + reader->recent_faults;
	unsigned delay = setbacks < 10 ? BACK_OFF_FIRST_MS << setbacks >> 2 : BACK_OFF_MAX_MS;

	enter(reader, READER_CLOSED);
	timer_start(&reader->lifecycle, delay);
}

static void on_closed(void *owner)
{
	reader_report(owner, READER_LINK_CLOSED, NULL);
}

static void close_link(struct reader *reader, enum usb_repair repair)
{
	enter(reader, READER_CLOSING);
	usb_link_close(reader->usb, repair, on_closed, reader);
	if (reader->driver_state)
		explicit_bzero(reader->driver_state, reader->driver->state_size);
	free(reader->driver_state);
	reader->driver_state = NULL;
}

static void on_open_failed(struct reader *reader, int error)
{
	const struct usb_device *device = reader->device;

	if (++reader->failed_starts >= FAILED_STARTS_MAX || error == -ENODEV)
		withdraw_slots(reader);
	/* udev may not have set the permissions yet, so the first failures are no news. */
	if (reader->failed_starts < FAILED_STARTS_MAX)
		return;
	if (error == -EACCES)
		set_unusable(reader, UNUSABLE_PERMISSION,
		             "no permission for /dev/bus/usb/%03u/%03u; install slotd's udev rule",
		             device->bus, device->address);
	else if (error == -EBUSY)
		set_unusable(reader, UNUSABLE_IN_USE,
		             "another process holds it; if that is pcscd, run "
		             "'systemctl disable --now pcscd.socket pcscd'");
	else
		set_unusable(reader, UNUSABLE_FAILING, "it cannot be opened (%s); check its cable",
		             strerror(-error));
}

static void open_link(struct reader *reader)
{
	int r = usb_link_open(reader->device, reader->interface, &reader->usb);

	if (r < 0) {
		on_open_failed(reader, r);
		open_later(reader);
		return;
	}
	enter(reader, READER_SETTING_UP);
	reader->driver_state = calloc(1, reader->driver->state_size);
	r = reader->driver_state ? reader->driver->open(reader) : -ENOMEM;
	if (r < 0)
		reader_transfer_failed(reader, r);
	else
		setup_start(&reader->setup);
}

static void become_ready(struct reader *reader)
{
	enter(reader, READER_READY);
	reader->failed_starts = 0;
	reader->unusable = UNUSABLE_NONE;
	if (!reader->has_slots) {
		reader->has_slots = true;
		reader_log(reader, LOG_INFO, "using %s (%04x:%04x)", reader->identity->name,
		           reader->identity->vendor_id, reader->identity->product_id);
		reader->listener->added(reader);
	}
	queue_pump(reader);
}

/* The repair follows from the loop, as the driver may be in the middle of a call. */
static void break_down(struct reader *reader, enum usb_repair repair, const char *why,
                       unsigned delay_ms)
{
	if (!reader_is_open(reader))
		return;
	if (reader->state == READER_SETTING_UP)
		reader->failed_starts++;
	else
		reader->recent_faults++;
	/* A reset also hits the device's other interfaces, so there it is the last resort. */
	if (reader->failed_starts >= 2)
		repair = USB_REPAIR_RESET;
	else if (repair == USB_REPAIR_RESET && reader->device->interface_count > 1)
		repair = USB_REPAIR_CLEAR_HALTS;
	reader->repair = repair;
	reader->fault = why;
	enter(reader, READER_BROKEN);
	timer_start(&reader->lifecycle, delay_ms);
}

static void recover(struct reader *reader)
{
	bool unplugged = reader->state == READER_UNPLUGGED;
	char message[FAILURE_MESSAGE_SIZE];

	snprintf(message, sizeof(message), "the reader is being restarted because %s",
	         reader->fault);
	close_link(reader, unplugged ? USB_REPAIR_NONE : reader->repair);
	setup_stop(&reader->setup);
	if (unplugged) {
		withdraw_slots(reader);
	} else if (reader->failed_starts >= FAILED_STARTS_MAX) {
		withdraw_slots(reader);
		set_unusable(reader, UNUSABLE_FAILING,
		             "%s, even after a USB reset; check its cable", reader->fault);
	} else {
		reader_log(reader, LOG_WARNING, "%s", message);
		if (reader->has_slots)
			reader->listener->interrupted(reader, message);
	}
	queue_fail_current(reader, ERROR_READER, message);
}

static void handle(struct reader *reader, enum reader_event event, const char *why)
{
	switch (event) {
	case READER_TIME_UP:
		if (reader->state == READER_CLOSED)
			open_link(reader);
		else if (reader_is_open(reader))
			break_down(reader, USB_REPAIR_RESET, "it does not answer", 0);
		else if (reader->state != READER_CLOSING)
			recover(reader);
		break;
	case READER_SET_UP:
		if (reader->state == READER_SETTING_UP)
			become_ready(reader);
		break;
	case READER_ABANDONED:
		reader_log(reader, LOG_WARNING, "aborting the reader's command");
		timer_start(&reader->lifecycle, queue_limit_wait(ABORT_TIMEOUT_MS));
		reader->driver->abort(reader);
		break;
	case READER_SETTLED:
		if (reader_is_open(reader))
			timer_stop(&reader->lifecycle);
		queue_resume(reader);
		break;
	case READER_RESTARTED:
		break_down(reader, USB_REPAIR_NONE, why, 0);
		break;
	case READER_HALTED:
		break_down(reader, USB_REPAIR_CLEAR_HALTS, "an endpoint has halted", 0);
		break;
	case READER_STUCK:
		break_down(reader, USB_REPAIR_RESET, why, 0);
		break;
	case READER_UNREACHABLE:
		break_down(reader, USB_REPAIR_RESET, why,
		           reader->state == READER_READY ? UNPLUG_NOTICE_MS : 0);
		break;
	case READER_DISCONNECTED:
		break_down(reader, USB_REPAIR_NONE, why, 0);
		enter(reader, READER_UNPLUGGED);
		timer_soon(&reader->lifecycle);
		break;
	case READER_LINK_CLOSED:
		reader->usb = NULL;
		open_later(reader);
		break;
	}
}

static void on_timer(void *owner)
{
	handle(owner, READER_TIME_UP, NULL);
}

static void on_card_noticed(struct reader *reader, unsigned slot, bool present, bool changed)
{
	if (changed)
		reader->noticed |= UINT32_C(1) << slot;
	/* While it starts, the slots are about to ask anyway. */
	if (reader->state == READER_READY)
		reader->listener->card_noticed(reader, slot, present, changed);
}

static void on_alarm(struct reader *reader, unsigned slot, const char *text)
{
	if (reader->state == READER_READY && slot < reader->traits.slot_count)
		reader->listener->alarm(reader, slot, text);
}

static void on_replied(struct reader *reader, struct reader_reply *reply)
{
	const struct runner *runner = reader->current;

	if (!runner)
		return;
	if (!reply->failed && runner->operation->command.commits)
		reader->recent_faults = 0;
	if (runner->operation->command.verb == READER_ESCAPE &&
	    runner->urgency != URGENCY_BACKGROUND)
		button_reconsider(&reader->button);
	queue_replied(reader, reply);
}

static const struct driver_listener driver_listener = {
	on_replied, queue_more_time, queue_garbled, on_card_noticed, on_alarm, handle,
};

static const char *choose_driver(struct reader *reader)
{
	const struct model *model = reader->traits.model;

	if (model->framing == FRAMING_ACR30U) {
		reader->driver = &acr30u_driver;
		acr30u_read_traits(&reader->traits);
		return reader->interface->interrupt_in.address
		               ? NULL
		               : "it lacks the ACR30U's interrupt endpoint";
	}
	reader->driver = &ccid_driver;
	return model->unsupported ? model->unsupported
	                          : ccid_read_traits(reader->interface, &reader->traits);
}

struct reader *reader_new(const struct usb_device *device, const struct usb_interface *interface,
                          const struct model *model, unsigned first_slot,
                          const struct reader_listener *listener)
{
	struct reader *reader = calloc(1, sizeof(*reader));
	const char *unsupported;

	if (!reader)
		return NULL;
	reader->listener = listener;
	reader->device = device;
	reader->interface = interface;
	reader->first_slot = first_slot;
	reader->traits.model = model;
	reader->settings = config_reader(device->port, device->vendor_id, device->product_id);
	unsupported = choose_driver(reader);
	traits_set_max_rate(&reader->traits, reader->settings.max_rate);
	traits_set_voltage(&reader->traits, reader->settings.voltage);
	reader->identity = identity_new(device, interface, &reader->traits);
	if (!reader->identity) {
		free(reader);
		return NULL;
	}
	reader->driver_listener = &driver_listener;
	timer_init(&reader->lifecycle, on_timer, reader);
	queue_init(reader);
	setup_init(&reader->setup, reader);
	button_init(&reader->button, reader, listener->button);

	if (reader->settings.ignore == CHOICE_YES)
		set_unusable(reader, UNUSABLE_IGNORED, "the configuration says to ignore it");
	else if (unsupported)
		set_unusable(reader, UNUSABLE_UNSUPPORTED, "%s", unsupported);
	else
		timer_soon(&reader->lifecycle);
	return reader;
}

void reader_name_slot(const struct reader *reader, unsigned index, char name[SLOT_NAME_SIZE])
{
	snprintf(name, SLOT_NAME_SIZE, "%s/%u", reader->identity->port,
	         (uint16_t)(reader->first_slot + index));
}

void reader_restore_settings(struct reader *reader)
{
	if (reader_is_open(reader))
		setup_reconfigure(&reader->setup);
}

void reader_apply_settings(struct reader *reader, struct reader_settings settings)
{
	bool changed = settings.button != reader->settings.button ||
	               settings.voltage != reader->settings.voltage;

	reader->settings = settings;
	if (changed)
		reader_restore_settings(reader);
}

void reader_free(struct reader *reader)
{
	if (reader->usb && reader->state != READER_CLOSING)
		close_link(reader, USB_REPAIR_NONE);
	if (reader->usb)
		usb_link_disown(reader->usb);
	setup_stop(&reader->setup);
	withdraw_slots(reader);
	timer_stop(&reader->lifecycle);
	identity_unref(reader->identity);
	free(reader);
}
