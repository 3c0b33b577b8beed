/* Makes a reader from its interface, its model and its settings. */
#include <stdio.h>
#include <stdlib.h>

#include "reader/ccid/descriptor.h"
#include "reader/driver.h"
#include "reader/lifecycle.h"
#include "reader/unusable.h"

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

static void fit_settings(struct reader *reader)
{
	const struct reader_settings *settings = &reader->settings;
	struct reader_traits *traits = &reader->traits;

	reader_warn_setting(reader, "max-rate", traits_set_max_rate(traits, settings->max_rate));
	reader_warn_setting(reader, "voltage", traits_set_voltage(traits, settings->voltage));
	if (settings->button && settings->button != BUTTON_KEEP &&
	    !(traits->model->features & MODEL_ACR40T_ESCAPES))
		reader_warn_setting(reader, "button", "this reader has no button");
}

struct reader *reader_new(struct usb_device *device, const struct usb_interface *interface,
                          const struct model *model, const struct reader_settings *settings,
                          unsigned first_slot, const struct reader_listener *listener)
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
	reader->settings = *settings;
	unsupported = choose_driver(reader);
	reader->slots = calloc(reader->traits.slot_count ? reader->traits.slot_count : 1,
	                       sizeof(*reader->slots));
	reader->identity = reader->slots ? identity_new(device, interface, &reader->traits) : NULL;
	if (!reader->identity) {
		free(reader->slots);
		free(reader);
		return NULL;
	}
	lifecycle_init(reader);

	if (reader->settings.ignore == CHOICE_YES) {
		unusable_set(reader, UNUSABLE_IGNORED, "the configuration says to ignore it");
	} else if (unsupported) {
		unusable_set(reader, UNUSABLE_UNSUPPORTED, "%s", unsupported);
	} else {
		fit_settings(reader);
		reader_report(reader, READER_START, NULL);
	}
	return reader;
}

void reader_name_slot(const struct reader *reader, unsigned index, char name[SLOT_NAME_SIZE])
{
	snprintf(name, SLOT_NAME_SIZE, "%s/%u", reader->identity->port,
	         (uint16_t)(reader->first_slot + index));
}

void reader_restore_settings(struct reader *reader)
{
	if (reader->state == READER_SETTING_UP || reader->state == READER_READY)
		setup_reconfigure(&reader->setup);
}

void reader_apply_settings(struct reader *reader, struct reader_settings settings)
{
	bool changed = settings.button != reader->settings.button ||
	               settings.voltage != reader->settings.voltage ||
	               settings.max_rate != reader->settings.max_rate;

	reader->settings = settings;
	if (!changed || reader->unusable == UNUSABLE_IGNORED ||
	    reader->unusable == UNUSABLE_UNSUPPORTED)
		return;
	fit_settings(reader);
	reader_restore_settings(reader);
}

void reader_dismiss(struct reader *reader, void (*released)(struct reader *reader))
{
	reader->released = released;
	reader_report(reader, READER_DISMISSED, NULL);
}

void reader_free(struct reader *reader)
{
	lifecycle_done(reader);
	identity_unref(reader->identity);
	free(reader->slots);
	free(reader);
}
