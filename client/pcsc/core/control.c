/* SCardControl(): the features of PC/SC part 10, vendor commands, and ACS's card type. */
#include <string.h>

#include "card-type.h"
#include "card.h"
#include "slotd-acr30.h"

/* Programs hard-code these control codes, so they are the same as libccid's and acsccid's. */
#define CONTROL_ESCAPE SCARD_CTL_CODE(1)
#define CONTROL_ACS_ESCAPE SCARD_CTL_CODE(3500)
#define CONTROL_FEATURE(tag) SCARD_CTL_CODE(0x330000 + (tag))

#define FEATURE_SIZE 6
#define SHORT_APDU_MAX 261
#define EXTENDED_DATA_MAX 0x10000
#define ALL_PIN_CONDITIONS 7

static bool has_feature(const struct slotd_reader *reader, const char *name)
{
	for (size_t i = 0; i < reader->feature_count; i++)
		if (strcmp(reader->features[i], name) == 0)
			return true;
	return false;
}

static bool has_pin_pad(const struct slotd_reader *reader)
{
	return has_feature(reader, "pin-verify") || has_feature(reader, "pin-modify");
}

/* ---- Features and properties ---- */

static void add_feature(struct output *output, uint8_t tag, uint32_t code)
{
	output_add(output, (const uint8_t[]){ tag, sizeof(code) }, 2);
	output_add_big_endian(output, code, sizeof(code));
}

static void add_feature_if(struct output *output, uint8_t tag, bool offered)
{
	if (offered)
		add_feature(output, tag, CONTROL_FEATURE(tag));
}

static void add_features(struct output *output, const struct slotd_reader *reader)
{
	add_feature_if(output, FEATURE_VERIFY_PIN_DIRECT, has_feature(reader, "pin-verify"));
	add_feature_if(output, FEATURE_MODIFY_PIN_DIRECT, has_feature(reader, "pin-modify"));
	add_feature_if(output, FEATURE_IFD_PIN_PROPERTIES, has_pin_pad(reader));
	add_feature_if(output, FEATURE_GET_TLV_PROPERTIES, true);
	/* libccid lists no escape by default, and some programs have room for its list only. */
	if (output->size + FEATURE_SIZE <= output->capacity)
		add_feature(output, FEATURE_CCID_ESC_COMMAND, CONTROL_ESCAPE);
}

static uint16_t display_layout(const struct slotd_reader *reader)
{
	return reader->display_lines << 8 | reader->display_columns;
}

static uint8_t pin_conditions(const struct slotd_reader *reader)
{
	return has_pin_pad(reader) ? reader->pin_conditions : ALL_PIN_CONDITIONS;
}

/* The last byte is bTimeOut2, which CCID has no way to pass on. */
static void add_pin_properties(struct output *output, const struct slotd_reader *reader)
{
	output_add_little_endian(output, display_layout(reader), 2);
	output_add(output, (const uint8_t[]){ pin_conditions(reader), 0 }, 2);
}

static void add_property(struct output *output, uint8_t tag, uint8_t size, uint32_t value)
{
	output_add(output, (const uint8_t[]){ tag, size }, 2);
	output_add_little_endian(output, value, size);
}

static void add_properties(struct output *output, const struct slotd_reader *reader)
{
	add_property(output, PCSCv2_PART10_PROPERTY_wLcdLayout, 2, display_layout(reader));
	if (display_layout(reader) != 0) {
		add_property(output, PCSCv2_PART10_PROPERTY_wLcdMaxCharacters, 2,
		             reader->display_columns);
		add_property(output, PCSCv2_PART10_PROPERTY_wLcdMaxLines, 2, reader->display_lines);
	}
	add_property(output, PCSCv2_PART10_PROPERTY_bTimeOut2, 1, 0);
	if (pin_conditions(reader) != ALL_PIN_CONDITIONS)
		add_property(output, PCSCv2_PART10_PROPERTY_bEntryValidationCondition, 1,
		             pin_conditions(reader));
	add_property(output, PCSCv2_PART10_PROPERTY_bPPDUSupport, 1, 0);
	add_property(output, PCSCv2_PART10_PROPERTY_wIdVendor, 2, reader->vendor_id);
	add_property(output, PCSCv2_PART10_PROPERTY_wIdProduct, 2, reader->product_id);
	add_property(output, PCSCv2_PART10_PROPERTY_dwMaxAPDUDataSize, 4,
	             reader->max_apdu_size > SHORT_APDU_MAX ? EXTENDED_DATA_MAX : 0);
}

/* ---- PIN entry ---- */

/* Part 10 reports an entry that never reached the card as status word 64 00, 64 01 or 64 02. */
static LONG add_pin_answer(struct call *call)
{
	static const char *const reasons[] = { "PIN_TIMEOUT", "PIN_CANCELLED", "PIN_MISMATCH" };

	if (call->result == SCARD_S_SUCCESS)
		return card_add_response(call);
	if (call_code(call) != SLOTD_ERROR_PIN_NOT_ENTERED)
		return call->result;
	for (size_t i = 0; i < sizeof(reasons) / sizeof(*reasons); i++) {
		if (strcmp(call_error(call)->reader_error, reasons[i]) == 0) {
			output_add(&call->output, (const uint8_t[]){ 0x64, i }, 2);
			return SCARD_S_SUCCESS;
		}
	}
	return call->result;
}

static LONG enter_pin(struct call *call)
{
	bool modify = call->code == CONTROL_FEATURE(FEATURE_MODIFY_PIN_DIRECT);
	struct slotd_request *request = slotd_enter_pin_structure_async(
		call->card->slot, modify, call->input, call->input_size);

	return call_finally(call, card_await_command(call, request), add_pin_answer);
}

/* ---- Vendor commands, and the dispatch of control codes ---- */

static LONG add_escape_answer(struct call *call)
{
	const struct slotd_bytes *answer = slotd_request_get_bytes(call->request);

	output_add(&call->output, answer->data, answer->size);
	return SCARD_S_SUCCESS;
}

static LONG escape(struct call *call)
{
	struct slotd_request *request =
		slotd_reader_escape_async(call->card->slot, call->input, call->input_size);

	return call_then(call, card_await(call, request), add_escape_answer);
}

/* Only a PIN entry checks for a removal or a reset, since a PIN must not go to another card. */
static LONG control(struct call *call)
{
	const struct slotd_reader *reader = call->info->reader;
	struct card *card = call->card;

	if (reader->id != card->reader_id)
		return SCARD_E_READER_UNAVAILABLE;
	switch (call->code) {
	case CM_IOCTL_GET_FEATURE_REQUEST:
		add_features(&call->output, reader);
		return SCARD_S_SUCCESS;
	case CONTROL_FEATURE(FEATURE_VERIFY_PIN_DIRECT):
	case CONTROL_FEATURE(FEATURE_MODIFY_PIN_DIRECT):
		return call_then(call, card_judge(call), enter_pin);
	case CONTROL_FEATURE(FEATURE_IFD_PIN_PROPERTIES):
		add_pin_properties(&call->output, reader);
		return SCARD_S_SUCCESS;
	case CONTROL_FEATURE(FEATURE_GET_TLV_PROPERTIES):
		add_properties(&call->output, reader);
		return SCARD_S_SUCCESS;
	case CONTROL_ESCAPE:
	case CONTROL_ACS_ESCAPE:
		return escape(call);
	case IOCTL_SMARTCARD_SET_CARD_TYPE:
		return card_types_choose(card->types, &card->reader, call->input, call->input_size);
	default:
		return SCARD_E_UNSUPPORTED_FEATURE;
	}
}

LONG card_control(struct call *call)
{
	return call_then(call, card_look(call), control);
}
