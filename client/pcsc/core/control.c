/* SCardControl(): the features of PC/SC part 10, vendor commands, and ACS's card type. */
#include "card-type.h"
#include "card.h"
#include "output.h"
#include "slotd-acr30.h"

/* Programs hard-code these, so they are libccid's and acsccid's. */
#define CONTROL_ESCAPE SCARD_CTL_CODE(1)
#define CONTROL_ACS_ESCAPE SCARD_CTL_CODE(3500)
#define CONTROL_PROPERTIES SCARD_CTL_CODE(0x330000 + FEATURE_GET_TLV_PROPERTIES)

#define SHORT_APDU_MAX 261
#define EXTENDED_DATA_MAX 0x10000

static void add_feature(struct output *output, uint8_t tag, uint32_t code)
{
	output_add(output, (const uint8_t[]){ tag, sizeof(code) }, 2);
	output_add_big_endian(output, code, sizeof(code));
}

static void add_property(struct output *output, uint8_t tag, uint8_t size, uint32_t value)
{
	output_add(output, (const uint8_t[]){ tag, size }, 2);
	output_add_little_endian(output, value, size);
}

static void add_properties(struct output *output, const struct slotd_reader *reader)
{
	add_property(output, PCSCv2_PART10_PROPERTY_wLcdLayout, 2, 0);
	add_property(output, PCSCv2_PART10_PROPERTY_bTimeOut2, 1, 0);
	add_property(output, PCSCv2_PART10_PROPERTY_bPPDUSupport, 1, 0);
	add_property(output, PCSCv2_PART10_PROPERTY_wIdVendor, 2, reader->vendor_id);
	add_property(output, PCSCv2_PART10_PROPERTY_wIdProduct, 2, reader->product_id);
	add_property(output, PCSCv2_PART10_PROPERTY_dwMaxAPDUDataSize, 4,
	             reader->max_apdu_size > SHORT_APDU_MAX ? EXTENDED_DATA_MAX : 0);
}

static LONG escape(struct card *card, const void *command, size_t size, struct output *output)
{
	const struct slotd_bytes *answer;
	LONG result = card_result(card, slotd_reader_escape(card->slot, command, size, &answer));

	if (result == SCARD_S_SUCCESS)
		output_add(output, answer->data, answer->size);
	slotd_result_free(answer);
	return result;
}

/* A removal or a reset of the card is no concern of these. */
static LONG control(struct card *card, DWORD code, const void *command, size_t size,
                    struct output *output)
{
	AUTO_SLOT_INFO info = NULL;
	LONG result = card_look(card, &info);

	if (result != SCARD_S_SUCCESS)
		return result;
	if (info->reader->id != card->reader_id)
		return SCARD_E_READER_UNAVAILABLE;
	switch (code) {
	case CM_IOCTL_GET_FEATURE_REQUEST:
		add_feature(output, FEATURE_GET_TLV_PROPERTIES, CONTROL_PROPERTIES);
		add_feature(output, FEATURE_CCID_ESC_COMMAND, CONTROL_ESCAPE);
		return SCARD_S_SUCCESS;
	case CONTROL_PROPERTIES:
		add_properties(output, info->reader);
		return SCARD_S_SUCCESS;
	case CONTROL_ESCAPE:
	case CONTROL_ACS_ESCAPE:
		return escape(card, command, size, output);
	case IOCTL_SMARTCARD_SET_CARD_TYPE:
		return card_type_choose(&card->reader, command, size);
	default:
		return SCARD_E_UNSUPPORTED_FEATURE;
	}
}

LONG SCardControl(SCARDHANDLE id, DWORD code, const void *command, DWORD command_size,
                  void *response, DWORD capacity, DWORD *ret_size)
{
	AUTO_CARD card = card_enter(id, WAIT_NEVER);
	struct output output = { response, response ? capacity : 0 };
	DWORD unwanted;
	LONG result;

	if (!ret_size)
		ret_size = &unwanted;
	*ret_size = 0;
	if (!card)
		return SCARD_E_INVALID_HANDLE;
	if (command_size > MAX_BUFFER_SIZE_EXTENDED)
		return SCARD_E_INSUFFICIENT_BUFFER;
	if (!command && command_size > 0)
		return SCARD_E_INVALID_PARAMETER;
	result = control(card, code, command, command_size, &output);
	return result == SCARD_S_SUCCESS ? output_finish(&output, ret_size) : result;
}
