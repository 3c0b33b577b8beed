/* Turns class descriptors, with the oddities of real readers, into traits. */
#include "reader/ccid/descriptor.h"

#include "reader/ccid/message.h"

#define CLASS_NONE 0x00
#define CLASS_SMART_CARD 0x0B
#define CLASS_VENDOR 0xFF
#define DESCRIPTOR_TYPE 0x21
/* Readers from before the CCID class was ratified use this type. */
#define DESCRIPTOR_TYPE_DRAFT 0xFF
#define DATA_MIN 38 /* a T=1 block of the default size, or an ATR */
#define T0_DATA_MAX 261
#define DATA_UNDERSTATED (263 - CCID_HEADER_SIZE)

enum offset {
	MAX_SLOT_INDEX = 4,
	VOLTAGE_SUPPORT = 5,
	PROTOCOLS = 6,
	DEFAULT_CLOCK = 10,
	MAX_DATA_RATE = 23,
	NUM_DATA_RATES = 27,
	MAX_IFSD = 28,
	FEATURES = 40,
	MAX_MESSAGE_LENGTH = 44,
	LCD_COLUMNS = 50,
	LCD_LINES = 51,
	PIN_SUPPORT = 52,
	MAX_BUSY_SLOTS = 53,
};

enum feature {
	AUTO_ACTIVATION = 0x04,
	AUTO_VOLTAGE = 0x08,
	AUTO_RATE = 0x20,
	AUTO_NEGOTIATION = 0x40,
	AUTO_PPS = 0x80,
	AUTO_IFSD = 0x400,
	TPDU_LEVEL = 0x10000,
	SHORT_APDU_LEVEL = 0x20000,
	EXTENDED_APDU_LEVEL = 0x40000,
};

const uint8_t *ccid_find_descriptor(const struct usb_interface *interface)
{
	const uint8_t *extra = interface->extra;

	for (size_t at = 0; at + CCID_DESCRIPTOR_SIZE <= interface->extra_size && extra[at] >= 2;
	     at += extra[at])
		if (extra[at] == CCID_DESCRIPTOR_SIZE &&
		    (extra[at + 1] == DESCRIPTOR_TYPE || extra[at + 1] == DESCRIPTOR_TYPE_DRAFT))
			return extra + at;
	return NULL;
}

bool ccid_is_reader(const struct usb_interface *interface)
{
	return interface->class == CLASS_SMART_CARD ||
	       ((interface->class == CLASS_VENDOR || interface->class == CLASS_NONE) &&
	        ccid_find_descriptor(interface));
}

static enum exchange_level level_of(uint32_t features, const struct model *model)
{
	if (model->features & MODEL_SHORT_APDUS)
		return LEVEL_SHORT_APDU;
	if (features & EXTENDED_APDU_LEVEL)
		return LEVEL_EXTENDED_APDU;
	if (features & SHORT_APDU_LEVEL)
		return model->features & MODEL_EXTENDED_APDUS ? LEVEL_EXTENDED_APDU
		                                              : LEVEL_SHORT_APDU;
	return features & TPDU_LEVEL ? LEVEL_TPDU : LEVEL_CHARACTER;
}

static enum negotiator negotiator_of(uint32_t features, enum exchange_level level)
{
	if (features & AUTO_NEGOTIATION)
		return NEGOTIATOR_READER;
	if (features & AUTO_PPS)
		return NEGOTIATOR_PARAMETERS;
	/* At the APDU levels the host has no way to send a PPS. */
	return level == LEVEL_TPDU ? NEGOTIATOR_HOST : NEGOTIATOR_NOBODY;
}

static void read_descriptor(const uint8_t *descriptor, struct reader_traits *traits)
{
	uint32_t features = read_le32(descriptor + FEATURES);
	uint32_t message = read_le32(descriptor + MAX_MESSAGE_LENGTH);
	uint32_t data = message > CCID_HEADER_SIZE ? message - CCID_HEADER_SIZE : 0;
	unsigned protocols = descriptor[PROTOCOLS] & 0x03;
	unsigned voltages = descriptor[VOLTAGE_SUPPORT] & 0x07;
	unsigned slots = descriptor[MAX_SLOT_INDEX] + 1;

	traits->slot_count = slots < READER_SLOTS_MAX ? slots : READER_SLOTS_MAX;
	traits->busy_slots = descriptor[MAX_BUSY_SLOTS];
	traits->level = level_of(features, traits->model);
	traits->negotiator = negotiator_of(features, traits->level);
	traits->protocols = protocols ? protocols : 0x03;
	traits->voltages = voltages ? voltages : VOLTAGE_BIT(VOLTAGE_5V);
	traits->offered_voltages = voltages;
	if (features & (AUTO_ACTIVATION | AUTO_VOLTAGE))
		traits->voltages = 0;
	traits->activates_cards = features & AUTO_ACTIVATION;
	traits->sets_rate = features & AUTO_RATE;
	traits->sends_ifsd = features & AUTO_IFSD;
	traits->clock_khz = read_le32(descriptor + DEFAULT_CLOCK);
	traits->max_rate = read_le32(descriptor + MAX_DATA_RATE);
	traits->max_ifsd = read_le32(descriptor + MAX_IFSD);
	traits->max_data = data < APDU_SIZE_MAX ? data : APDU_SIZE_MAX;
	traits->max_block = traits->max_data;
	traits->rates_listed = descriptor[NUM_DATA_RATES];
}

static void read_pin_pad(const uint8_t *descriptor, struct reader_traits *traits)
{
	unsigned quirks = traits->model->pin_quirks;
	unsigned support = quirks & PIN_UNUSABLE ? 0 : descriptor[PIN_SUPPORT] & 0x03;

	traits->pin_pad = (struct pin_pad_traits){ 0 };
	if (support)
		traits->pin_pad = (struct pin_pad_traits){
			.verifies = support & 0x01,
			.modifies = support & 0x02,
			.conditions = quirks & PIN_OK_KEY_ONLY ? 0x02 : 0x07,
			.columns = descriptor[LCD_COLUMNS],
			.lines = descriptor[LCD_LINES],
		};
}

/* A descriptor is a claim, which the model's row may correct. */
static void correct_traits(struct reader_traits *traits)
{
	const struct model *model = traits->model;

	if (model->slot_count)
		traits->slot_count = model->slot_count;
	traits->rate_limit = model->max_rate;
	/* SCM's firmware declares messages of 263 bytes, and takes any short APDU. */
	if (traits->max_data == DATA_UNDERSTATED && traits->level != LEVEL_EXTENDED_APDU)
		traits->max_data = T0_DATA_MAX;
}

const char *ccid_read_traits(const struct usb_interface *interface, struct reader_traits *traits)
{
	const uint8_t *descriptor = ccid_find_descriptor(interface);

	traits->slot_count = 1;
	if (!descriptor)
		return "it has no CCID class descriptor";
	read_descriptor(descriptor, traits);
	read_pin_pad(descriptor, traits);
	correct_traits(traits);
	traits->notifies = interface->interrupt_in.address != 0;

	if (interface->protocol == 1 || interface->protocol == 2)
		return "it is an ICCD token, which works through control transfers; slotd drives "
		       "CCID over bulk endpoints";
	if (!interface->bulk_in.address || !interface->bulk_out.address)
		return "it lacks CCID's bulk endpoints";
	if (traits->level == LEVEL_CHARACTER)
		return "it exchanges at character level; slotd needs the TPDU or an APDU level";
	if (traits->max_data < DATA_MIN)
		return "its messages are too short to hold an ATR";
	return NULL;
}

void ccid_read_rates(struct reader_traits *traits, const uint8_t *data, size_t size)
{
	unsigned count = size / 4 < READER_RATES_MAX ? size / 4 : READER_RATES_MAX;

	traits->rate_count = 0;
	if (size % 4)
		return;
	/* Some readers pad their list with nonsense. */
	for (unsigned i = 0; i < count; i++) {
		uint32_t rate = read_le32(data + 4 * i);

		if (rate > 0 && rate <= INT32_MAX)
			traits->rates[traits->rate_count++] = rate;
	}
}
