/* Finds the readers among the interfaces of USB devices. */
#include "reader/readers.h"

#include "base/log.h"
#include "reader/ccid/descriptor.h"

static const struct reader_listener *listener;
static struct list readers = LIST_INITIALIZER(readers);
/* Dismissed readers that are powering their cards off. Their successors wait for the interface. */
static struct list dismissed = LIST_INITIALIZER(dismissed);

static bool may_be_reader(const struct usb_device *device)
{
	for (size_t i = 0; i < device->interface_count; i++)
		if (ccid_is_reader(&device->interfaces[i]))
			return true;
	return model_match(device->vendor_id, device->product_id, device->version)->vendor_id != 0;
}

/* Reading a serial number waits for the device's lock, so it is done once, and only for readers. */
static struct reader_settings settings_of(const struct usb_device *device)
{
	char serial[IDENTITY_TEXT_SIZE] = "";
	const char *known = NULL;

	list_for_each (struct reader, reader, &readers, link)
		if (reader->device == device)
			known = reader->identity->serial;
	if (!known && may_be_reader(device))
		usb_device_read_text(device, NULL, "serial", serial, sizeof(serial));
	return config_reader_settings(device->port, device->vendor_id, device->product_id,
	                              known ? known : serial);
}

static const struct model *model_of(const struct usb_device *device,
                                    struct reader_settings settings)
{
	const struct model *model = *settings.model ? model_named(settings.model) : NULL;

	if (!model)
		model = model_match(device->vendor_id, device->product_id, device->version);
	if (settings.driver == DRIVER_ACR30U)
		return model_for_framing(FRAMING_ACR30U);
	if (settings.driver == DRIVER_CCID &&
	    (model->framing != FRAMING_CCID || model->unsupported))
		return model_for_framing(FRAMING_CCID);
	return model;
}

static bool pcsc_number_is_taken(uint8_t number)
{
	list_for_each (struct reader, reader, &readers, link)
		if (*reader->identity->pcsc_name && reader->identity->pcsc_number == number)
			return true;
	return false;
}

/* As in pcscd, a reader takes the lowest free number, and keeps it while others come and go. */
static void name_for_pcsc(struct reader *reader)
{
	const char *configured = reader->settings.pcsc_name;
	bool has_number = *reader->identity->pcsc_name;
	uint8_t number = reader->identity->pcsc_number;

	if (reader->settings.ignore == CHOICE_YES || reader->traits.model->unsupported)
		return;
	while (!has_number && pcsc_number_is_taken(number))
		number++;
	identity_set_pcsc_name(reader->identity,
	                       *configured ? configured : reader->traits.model->pcsc_name, number);
}

static void add_readers(struct usb_device *device)
{
	struct reader_settings settings = settings_of(device);
	const struct model *model = model_of(device, settings);
	bool by_class = model->framing == FRAMING_CCID && !model->unsupported;
	unsigned first_slot = 0;

	for (size_t i = 0; i < device->interface_count; i++) {
		struct reader *reader = NULL;

		if (by_class ? !ccid_is_reader(&device->interfaces[i]) : i > 0)
			continue;
		if (list_length(&readers) < READERS_MAX)
			reader = reader_new(device, &device->interfaces[i], model, &settings,
			                    first_slot, listener);
		if (!reader) {
			log_with(LOG_ERR, &(struct log_fields){ .reader = device->port },
			         "no room for another reader");
			return;
		}
		name_for_pcsc(reader);
		list_append(&readers, &reader->link);
		first_slot += reader->traits.slot_count;
	}
}

static void remove_reader(struct reader *reader)
{
	list_remove(&reader->link);
	reader_free(reader);
}

static void remove_readers(struct usb_device *device)
{
	list_for_each_safe (struct reader, reader, &readers, link)
		if (reader->device == device)
			remove_reader(reader);
	list_for_each_safe (struct reader, reader, &dismissed, link)
		if (reader->device == device)
			remove_reader(reader);
}

static void reconfigure_device(struct usb_device *device)
{
	struct reader_settings settings = settings_of(device);
	bool keep = false;

	list_for_each_safe (struct reader, reader, &readers, link) {
		if (reader->device != device)
			continue;
		keep = reader->traits.model == model_of(device, settings) &&
		       (reader->settings.ignore == CHOICE_YES) == (settings.ignore == CHOICE_YES);
		if (keep) {
			reader_apply_settings(reader, settings);
			name_for_pcsc(reader);
		} else {
			list_remove(&reader->link);
			list_append(&dismissed, &reader->link);
			reader_dismiss(reader, remove_reader);
		}
	}
	if (!keep)
		add_readers(device);
}

void readers_reconfigure(void)
{
	usb_bus_visit(reconfigure_device);
}

int readers_start(const struct reader_listener *new_listener)
{
	static const struct usb_listener usb_listener = { add_readers, remove_readers };

	listener = new_listener;
	return usb_bus_start(&usb_listener);
}

void readers_stop(void)
{
	usb_bus_withdraw();
}

bool readers_are_closed(void)
{
	return usb_links_are_closed();
}

void readers_done(void)
{
	usb_bus_stop();
}

struct list *readers_list(void)
{
	return &readers;
}

bool readers_are_settled(void)
{
	list_for_each (struct reader, reader, &readers, link)
		if (!reader->has_slots && !reader->unusable)
			return false;
	return true;
}
