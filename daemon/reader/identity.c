/* Names a reader and lists what it can do. */
#include "reader/identity.h"

#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "base/loop.h"
#include "reader/ccid/message.h"
#include "text.h"

#define SHORT_APDU_MAX 261

static void make_name(struct identity *identity, const struct model *model)
{
	const char *maker = identity->manufacturer;
	const char *product = identity->product;

	if (model->name)
		snprintf(identity->name, sizeof(identity->name), "%s", model->name);
	else if (!*product)
		snprintf(identity->name, sizeof(identity->name), "USB reader %04x:%04x",
		         identity->vendor_id, identity->product_id);
	else if (!*maker || strncasecmp(product, maker, strlen(maker)) == 0)
		snprintf(identity->name, sizeof(identity->name), "%s", product);
	else
		snprintf(identity->name, sizeof(identity->name), "%s %s", maker, product);
}

static void list_capabilities(struct identity *identity, const struct model *model)
{
	bool *can = identity->can;

	can[CAPABILITY_FIRMWARE] =
		model->features & (MODEL_ACR40T_ESCAPES | MODEL_ACR33U_ESCAPES | MODEL_INFORMATION);
	can[CAPABILITY_INFORMATION] = model->features & MODEL_INFORMATION;
	can[CAPABILITY_LEDS] = model->features & MODEL_ACR33U_ESCAPES;
	can[CAPABILITY_BUZZER] = model->features & MODEL_ACR33U_ESCAPES;
	can[CAPABILITY_VOLTAGE] = model->features & MODEL_ACR40T_ESCAPES;
	can[CAPABILITY_MEMORY_CARDS] = model->memory_types != 0;
}

static uint32_t max_apdu_size(const struct reader_traits *traits)
{
	if (traits->level != LEVEL_SHORT_APDU)
		return APDU_SIZE_MAX;
	return traits->max_data < SHORT_APDU_MAX ? traits->max_data : SHORT_APDU_MAX;
}

struct identity *identity_new(const struct usb_device *device,
                              const struct usb_interface *interface,
                              const struct reader_traits *traits)
{
	static uint64_t last_id;
	struct identity *identity = malloc(sizeof(*identity));

	if (!identity)
		return NULL;
	/* Starting from the clock keeps the ids of two runs apart. */
	last_id = last_id ? last_id + 1 : wall_clock_us();
	*identity = (struct identity){
		.references = 1,
		.id = last_id,
		.vendor_id = device->vendor_id,
		.product_id = device->product_id,
		.version = device->version,
		.interface_number = interface->number,
		.bus = device->bus,
		.address = device->address,
		.slot_count = traits->slot_count,
		.pin_pad = traits->pin_pad,
		.can[CAPABILITY_PIN_VERIFY] = traits->pin_pad.verifies,
		.can[CAPABILITY_PIN_MODIFY] = traits->pin_pad.modifies,
		.max_apdu_size = max_apdu_size(traits),
		.max_message_size = traits->max_data + CCID_HEADER_SIZE,
	};
	memcpy(identity->port, device->port, sizeof(identity->port));
	usb_device_read_text(device, NULL, "manufacturer", identity->manufacturer,
	                     IDENTITY_TEXT_SIZE);
	usb_device_read_text(device, NULL, "product", identity->product, IDENTITY_TEXT_SIZE);
	usb_device_read_text(device, NULL, "serial", identity->serial, IDENTITY_TEXT_SIZE);
	usb_device_read_text(device, interface, "interface", identity->interface_name,
	                     IDENTITY_TEXT_SIZE);
	make_name(identity, traits->model);
	list_capabilities(identity, traits->model);
	return identity;
}

void identity_set_pcsc_name(struct identity *identity, const char *model, uint8_t number)
{
	const char *interface = identity->interface_name;
	char whole[sizeof(identity->name) + 2 * (IDENTITY_TEXT_SIZE + sizeof(" []"))];
	char *end = whole +
	            snprintf(whole, sizeof(identity->name), "%s", model ? model : identity->name);

	if (*interface)
		end += sprintf(end, " [%s]", interface);
	if (!strstr(interface, identity->serial))
		end += sprintf(end, " (%s)", identity->serial);
	text_copy_printable(identity->pcsc_name, PCSC_NAME_SIZE - strlen(" 00"), whole,
	                    end - whole);
	sprintf(strchr(identity->pcsc_name, '\0'), " %02X", number);
	identity->pcsc_number = number;
}

struct identity *identity_ref(struct identity *identity)
{
	identity->references++;
	return identity;
}

void identity_unref(struct identity *identity)
{
	if (identity && --identity->references == 0)
		free(identity);
}
