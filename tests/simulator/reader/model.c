/* The models of reader, with the descriptors of the real devices. */
#include "reader/model.h"

#include <linux/usb/ch9.h>

#include "reader/acs.h"

#define ACS_TYPES_ALL 0x33FF /* 00 to 09, 0C and 0D */
#define ACR38X_FIRMWARE                                                                            \
	.card_types = ACS_TYPES_ALL, .memory_slots = 1, .reports_information = true,               \
	.drops_le = true, .takes_any_voltage = true

/* Each descriptor is split after bNumClockSupported and after dwMechanical. */
static const struct model models[] = {
	{
		.name = "acr40t",
		.summary = "ACR40T: TPDU level, runs the PPS itself, has a button",
		.protocol = &ccid_protocol,
		.id = "072f:b501",
		.manufacturer = "ACS",
		.product = "ACR40T ICC Reader",
		.firmware = "ACR40T-P100",
		.release = 0x3001,
		.class = USB_CLASS_CSCID,
		.descriptor = "3621 1001 00 07 03000000 C0120000 C0120000 00"
			      "67320000 909A0C00 00 F7000000 00000000 00000000"
			      "BA070100 00020000 FF FF 0000 00 01",
		/* Worked out for 4 MHz, although the reader runs at 4.8. */
		.rates = "689655:500000:344827:250000:215053:171673:156250:129032:125000:93676:"
			 "86021:62500:"
			 "43010:31250:21505:15625:10752:7812:5376:2688:1344",
		.escape = acr40t_escape,
		.card_types = 0x007E,
		.memory_slots = 1,
		.has_button = true,
	},
	{
		.name = "acr38x",
		.summary = "ACR38x of 2009: TPDU level, three voltages, 344 kbit/s",
		.protocol = &ccid_protocol,
		.id = "072f:90cc",
		.manufacturer = "ACS",
		.product = "CCID USB Reader",
		.firmware = "ACR38-112C",
		.release = 0x0100,
		.class = USB_CLASS_CSCID,
		.descriptor = "3621 0001 00 07 03000000 A00F0000 A00F0000 00"
			      "002A0000 24400500 00 F7000000 00000000 00000000"
			      "30000100 0F010000 00 00 0000 00 01",
		ACR38X_FIRMWARE,
	},
	{
		.name = "acr38x-2005",
		.summary = "ACR38x of 2005: TPDU level, 5 V, 129 kbit/s",
		.protocol = &ccid_protocol,
		.id = "072f:90cc",
		.manufacturer = "ACS",
		.product = "ACR38 USB Reader",
		.firmware = "ACR38-1100",
		.release = 0x0100,
		.class = USB_CLASS_CSCID,
		.descriptor = "3621 0001 00 01 03000000 A00F0000 A00F0000 00"
			      "002A0000 08F80100 00 FE000000 00000000 00000000"
			      "30000100 0F010000 00 00 0000 00 01",
		ACR38X_FIRMWARE,
	},
	{
		.name = "acr39u",
		.summary = "ACR39U: TPDU level, runs the PPS itself, 826 kbit/s",
		.protocol = &ccid_protocol,
		.id = "072f:b100",
		.manufacturer = "ACS",
		.product = "ACR39U ICC Reader",
		.firmware = "ACR39-0216",
		.release = 0x0216,
		.class = USB_CLASS_CSCID,
		.descriptor = "3621 1001 00 07 03000000 C0120000 803E0000 00"
			      "67320000 909A0C00 00 F7000000 00000000 00000000"
			      "B2000100 0F010000 FF FF 0000 00 01",
		.card_types = ACS_TYPES_ALL,
		.memory_slots = 1,
		.memory_parameters_error = SLOT_MUTE,
		.reports_information = true,
	},
	{
		.name = "acr33u",
		.summary = "ACR33U-A1: short-APDU level, two card and three SAM slots",
		.protocol = &ccid_protocol,
		.id = "072f:8300",
		.manufacturer = "ACS",
		.product = "ACR33 ICC Reader",
		.firmware = "ACR33-A1 0100",
		.release = 0x5000,
		.class = USB_CLASS_CSCID,
		.descriptor = "3621 0001 04 01 03000000 A00F0000 A00F0000 00"
			      "002A0000 24400500 00 FE000000 00000000 00000000"
			      "B0040200 0F010000 00 00 0000 03 01",
		.escape = acr33u_escape,
		.card_types = ACS_TYPES_ALL,
		.memory_slots = 1,
		.first_sam = 2,
		.reports_information = true,
	},
	{
		.name = "acr30u",
		.summary = "ACR30U: not CCID",
		.protocol = &acr30_protocol,
		.id = "072f:0001",
		.manufacturer = "ACS",
		.product = "ACR30U",
		.firmware = "ACR30U 2.1",
		.release = 0x0200,
		.card_types = 0x3067,
		.memory_slots = 1,
		.keeps_card_type = true,
	},
	{
		.name = "acr38u",
		.summary = "the older ACR38U, which is not CCID: enumerates and stays silent",
		.protocol = &ccid_protocol,
		.id = "072f:9000",
		.manufacturer = "ACS",
		.product = "ACR38 USB Reader",
		.release = 0x0100,
		.silent = true,
	},
	{
		.name = "octsim",
		.summary = "sysmoOCTSIM: TPDU level, T=0, eight slots that work at once",
		.protocol = &ccid_protocol,
		.id = "1d50:6141",
		.manufacturer = "sysmocom",
		.product = "sysmoOCTSIM",
		.release = 0x0100,
		.class = USB_CLASS_CSCID,
		.descriptor = "3621 1001 07 07 01000000 C4090000 204E0000 04"
			      "401A0000 00100E00 00 00000000 00000000 00000000"
			      "B0000100 10010000 FF FF 0000 00 08",
	},
	{
		.name = "generic",
		.summary = "any CCID reader; by default at extended-APDU level",
		.protocol = &ccid_protocol,
		.id = "1209:0001", /* set aside by pid.codes for testing */
		.manufacturer = "slotsim",
		.product = "Generic CCID Reader",
		.release = 0x0100,
		.class = USB_CLASS_CSCID,
		.descriptor = "3621 1001 00 07 03000000 A00F0000 A00F0000 00"
			      "002A0000 24400500 00 FE000000 00000000 00000000"
			      "7E040400 0F010000 FF FF 0000 00 01",
	},
};

const char reader_options_help[] =
	"  replay       a report, a trace or a recording: file=PATH from=N to=N paused\n"
	"  Options: id=VID:PID manufacturer= product= serial= interface= firmware=\n"
	"  no-button descriptor=HEX[+HEX...] class=HEX protocol=N rates=N:N... no-interrupt\n"
	"  release=HEX keyboard kernel-driver=NAME no-abort deaf-while-busy no-switch\n"
	"  late-sequence slow-input misses=N needs-power-off chain-replies=N any-atr\n"
	"  carries-extended refuses-parameters[=HEX] max-rate=N busy-slots=N\n"
	"  pin-pad pin-conditions=N pin-all-indexes pin-status-words pin-features\n";

const struct model *model_at(size_t index)
{
	return index < G_N_ELEMENTS(models) ? &models[index] : NULL;
}

static char *take_string(struct spec *spec, const char *key, const char *fallback)
{
	const char *text = spec_text(spec, key, fallback);

	return text && *text ? g_strdup(text) : NULL;
}

static void take_identity(struct reader *reader, struct spec *spec)
{
	const struct model *model = reader->model;
	struct usb_device *usb = &reader->usb;
	g_autoptr(GByteArray) id = spec_bytes(spec, "id", model->id, 4);

	if (id->len == 4) {
		usb->vendor = bytes_get_be(id->data, 2);
		usb->product = bytes_get_be(id->data + 2, 2);
	} else {
		spec_fail(spec, "id needs the form 072f:b501");
	}
	usb->release = spec_hex_number(spec, "release", model->release, 0xFFFF);
	usb->kernel_driver = take_string(spec, "kernel-driver", NULL);
	usb->strings[USB_STRING_MANUFACTURER] =
		take_string(spec, "manufacturer", model->manufacturer);
	usb->strings[USB_STRING_PRODUCT] = take_string(spec, "product", model->product);
	usb->strings[USB_STRING_SERIAL] = take_string(spec, "serial", NULL);
	usb->strings[USB_STRING_INTERFACE] = take_string(spec, "interface", NULL);
	reader->firmware = g_strndup(spec_text(spec, "firmware", model->firmware), 255);
	reader->has_button = model->has_button && !spec_flag(spec, "no-button");
}

static void take_rates(struct reader *reader, struct spec *spec)
{
	const char *list = spec_text(spec, "rates", reader->model->rates);
	g_auto(GStrv) words = g_strsplit(list ? list : "", ":", -1);
	gint64 rate;

	for (size_t i = 0; words[i]; i++) {
		if (g_ascii_string_to_signed(words[i], 10, INT32_MIN, UINT32_MAX, &rate, NULL))
			bytes_add_le(reader->rates, rate, 4);
		else
			spec_fail(spec, "rates needs numbers between colons, not '%s'", words[i]);
	}
}

/* Readers that are not CCID have no descriptor, so this one stands in for what they can do. */
static struct abilities own_abilities(const struct reader *reader)
{
	return (struct abilities){
		.slot_count = 1,
		.busy_slots = 1,
		.voltages = CLASS_A,
		.protocols = 3,
		.max_ifsd = T1_INFORMATION_MAX,
		.clock_khz = 3571, /* 9600 bit/s */
		.max_rate = 96000,
		.features = FEATURE_TPDU,
		.max_message = 271,
		.rates = reader->rates,
	};
}

static void add_interface(struct reader *reader, const struct usb_interface *interface,
                          bool has_interrupt)
{
	struct usb_device *usb = &reader->usb;
	unsigned number = usb->interface_count++, first = 3 * number + 1;
	struct channel *channel = &reader->channels[number];
	const GByteArray *descriptor = interface->class_descriptor;

	usb->interfaces[number] = *interface;
	channel->abilities = descriptor ? abilities_parse(descriptor->data, reader->rates)
	                                : own_abilities(reader);
	if (reader->quirks.carries_extended)
		channel->abilities.features |= FEATURE_EXTENDED_APDU;
	if (reader->quirks.busy_slots)
		channel->abilities.busy_slots = reader->quirks.busy_slots;
	if (has_interrupt)
		channel->interrupt = usb_device_add_endpoint(usb, number, USB_DIR_IN | first, true);
	if (reader->model->protocol == &acr30_protocol) {
		channel->in = channel->interrupt;
	} else if (interface->protocol != 1 &&
	           interface->protocol != 2) { /* ICCD has no bulk pipes */
		channel->out = usb_device_add_endpoint(usb, number, first + 1, false);
		channel->in = usb_device_add_endpoint(usb, number, USB_DIR_IN | (first + 2), false);
	}
}

static void take_interfaces(struct reader *reader, struct spec *spec)
{
	const struct model *model = reader->model;
	struct usb_interface interface = { .class = model->class };
	g_auto(GStrv) descriptors = NULL;
	bool has_interrupt;

	if (!model->descriptor) {
		add_interface(reader, &interface, true);
		return;
	}
	interface.class = spec_hex_number(spec, "class", model->class, 0xFF);
	interface.protocol = spec_number(spec, "protocol", 0, 0xFF);
	has_interrupt = !spec_flag(spec, "no-interrupt");
	descriptors = g_strsplit(spec_text(spec, "descriptor", model->descriptor), "+", -1);
	for (size_t i = 0; descriptors[i] && i < USB_INTERFACES_MAX; i++) {
		g_autoptr(GByteArray) descriptor = bytes_from_hex(descriptors[i]);

		if (!descriptor || descriptor->len != CCID_DESCRIPTOR_SIZE)
			break;
		pin_pad_declare(&reader->pin_pad, descriptor->data);
		interface.class_descriptor = g_steal_pointer(&descriptor);
		add_interface(reader, &interface, has_interrupt);
	}
	if (!descriptors[0] || descriptors[reader->usb.interface_count])
		spec_fail(spec,
		          "descriptor needs %d bytes in hex, or up to %d of those joined by +",
		          CCID_DESCRIPTOR_SIZE, USB_INTERFACES_MAX);
}

/* The keyboard has no slots and never types. It only makes a USB reset do harm. */
static void add_keyboard(struct reader *reader, struct spec *spec)
{
	struct usb_device *usb = &reader->usb;

	if (usb->interface_count == USB_INTERFACES_MAX) {
		spec_fail(spec, "no interface is left for a keyboard");
		return;
	}
	usb->interfaces[usb->interface_count++].class = USB_CLASS_HID;
}

void model_build(struct reader *reader, struct spec *spec)
{
	for (size_t i = 0; i < G_N_ELEMENTS(models); i++)
		if (g_ascii_strcasecmp(models[i].name, spec->name) == 0)
			reader->model = &models[i];
	if (!reader->model) {
		spec_fail(spec, "no such reader; slotsim --help lists them");
		return;
	}
	reader->quirks = quirks_parse(spec);
	pin_pad_init(&reader->pin_pad, spec);
	take_identity(reader, spec);
	take_rates(reader, spec);
	take_interfaces(reader, spec);
	if (spec_flag(spec, "keyboard"))
		add_keyboard(reader, spec);
}
