/* What a bank card's issuer has written to it: the payment directory, the FCI and the records. */
#include "card/applications/bank-data.h"

#include <string.h>

#include "card/application.h"
#include "card/applications/tlv.h"

#define DIRECTORY_SFI 1
#define LABEL "SLOTSIM TEST"
#define EXPIRY "4912" /* YYMM, and the last month that EMV's dates can name */
#define SERVICE_CODE "201"
/* Amount, other amount, country, TVR, currency, date, type, and unpredictable number. */
#define CDOL1 "9F0206 9F0306 9F1A02 9505 5F2A02 9A03 9C01 9F3704"
#define AID_MIN 5
#define AID_MAX 16

/* EMV 4.3 Book 3, annex A. */
enum tag {
	TAG_AID = 0x4F,
	TAG_LABEL = 0x50,
	TAG_TRACK_2 = 0x57,
	TAG_PAN = 0x5A,
	TAG_DIRECTORY_ENTRY = 0x61,
	TAG_FCI = 0x6F,
	TAG_RECORD = 0x70,
	TAG_RESPONSE = 0x77,
	TAG_AIP = 0x82,
	TAG_DF_NAME = 0x84,
	TAG_PRIORITY = 0x87,
	TAG_SFI = 0x88,
	TAG_CDOL1 = 0x8C,
	TAG_CDOL2 = 0x8D,
	TAG_CVM_LIST = 0x8E,
	TAG_AFL = 0x94,
	TAG_FCI_PROPRIETARY = 0xA5,
	TAG_CARDHOLDER = 0x5F20,
	TAG_EXPIRY_DATE = 0x5F24,
	TAG_EFFECTIVE_DATE = 0x5F25,
	TAG_ISSUER_COUNTRY = 0x5F28,
	TAG_LANGUAGES = 0x5F2D,
	TAG_PAN_SEQUENCE = 0x5F34,
	TAG_USAGE_CONTROL = 0x9F07,
	TAG_VERSION = 0x9F08,
	TAG_IAC_DEFAULT = 0x9F0D,
	TAG_IAC_DENIAL = 0x9F0E,
	TAG_IAC_ONLINE = 0x9F0F,
	TAG_CURRENCY = 0x9F42,
};

char *bank_take_digits(struct spec *spec, const char *key, const char *fallback, size_t min,
                       size_t max)
{
	const char *text = spec_text(spec, key, fallback);
	size_t count = strspn(text, "0123456789");

	if (!text[count] && count >= min && count <= max)
		return g_strdup(text);
	spec_fail(spec, "%s needs %zu to %zu digits, not '%s'", key, min, max, text);
	return g_strdup(fallback);
}

void bank_data_init(struct bank_data *data, struct spec *spec)
{
	data->aid = spec_bytes(spec, "aid", "A0000000031010", AID_MAX);
	data->pan = bank_take_digits(spec, "pan", "4111111111111111", 8, 19);
	if (data->aid->len < AID_MIN)
		spec_fail(spec, "aid needs at least %d bytes", AID_MIN);
}

void bank_data_done(struct bank_data *data)
{
	g_byte_array_unref(data->aid);
	g_free(data->pan);
}

/* Digits are packed two to a byte, and F fills the last one. */
static void add_digits(GByteArray *out, enum tag tag, const char *digits)
{
	g_autofree char *padded = g_strconcat(digits, strlen(digits) % 2 ? "F" : "", NULL);

	tlv_add_hex(out, tag, padded);
}

static void add_label_and_priority(GByteArray *out)
{
	tlv_add_text(out, TAG_LABEL, LABEL);
	tlv_add_number(out, TAG_PRIORITY, 1, 1);
}

static void finish_fci(GByteArray *out, size_t proprietary_start)
{
	tlv_add_text(out, TAG_LANGUAGES, "en");
	tlv_wrap(out, TAG_FCI_PROPRIETARY, proprietary_start);
	tlv_wrap(out, TAG_FCI, 0);
}

void bank_add_directory_fci(GByteArray *out)
{
	size_t start;

	tlv_add_text(out, TAG_DF_NAME, BANK_DIRECTORY_NAME);
	start = out->len;
	tlv_add_number(out, TAG_SFI, DIRECTORY_SFI, 1);
	finish_fci(out, start);
}

void bank_add_application_fci(const struct bank_data *data, GByteArray *out)
{
	size_t start;

	tlv_add(out, TAG_DF_NAME, data->aid->data, data->aid->len);
	start = out->len;
	add_label_and_priority(out);
	finish_fci(out, start);
}

void bank_add_processing_options(GByteArray *out)
{
	/* Cardholder verification and terminal risk management, but no offline authentication. */
	tlv_add_hex(out, TAG_AIP, "1800");
	/* Record 1 of SFI 1, and records 1 and 2 of SFI 2. */
	tlv_add_hex(out, TAG_AFL, "08010100 10010200");
	tlv_wrap(out, TAG_RESPONSE, 0);
}

uint16_t bank_add_directory_record(const struct bank_data *data, unsigned sfi, unsigned number,
                                   GByteArray *out)
{
	if (sfi != DIRECTORY_SFI)
		return SW_NO_SUCH_FILE;
	if (number != 1)
		return SW_NO_SUCH_RECORD;
	tlv_add(out, TAG_AID, data->aid->data, data->aid->len);
	add_label_and_priority(out);
	tlv_wrap(out, TAG_DIRECTORY_ENTRY, 0);
	tlv_wrap(out, TAG_RECORD, 0);
	return SW_OK;
}

static void add_track_record(const struct bank_data *data, GByteArray *out)
{
	g_autofree char *track = g_strconcat(data->pan, "D" EXPIRY SERVICE_CODE "00000", NULL);

	add_digits(out, TAG_TRACK_2, track);
	tlv_add_text(out, TAG_CARDHOLDER, "TEST/CARD");
}

static void add_account_record(const struct bank_data *data, GByteArray *out)
{
	add_digits(out, TAG_PAN, data->pan);
	tlv_add_hex(out, TAG_PAN_SEQUENCE, "01");
	tlv_add_hex(out, TAG_EFFECTIVE_DATE, "200101");
	tlv_add_hex(out, TAG_EXPIRY_DATE, EXPIRY "31");
	tlv_add_hex(out, TAG_ISSUER_COUNTRY, "0528");
	tlv_add_hex(out, TAG_CURRENCY, "0978");
	tlv_add_hex(out, TAG_USAGE_CONTROL, "FF00");
	tlv_add_hex(out, TAG_VERSION, "0002");
}

static void add_risk_record(GByteArray *out)
{
	tlv_add_hex(out, TAG_CDOL1, CDOL1);
	tlv_add_hex(out, TAG_CDOL2, CDOL1 "8A02"); /* and the issuer's response code */
	/* A plaintext PIN, or else a signature, where the terminal has them; otherwise nothing. */
	tlv_add_hex(out, TAG_CVM_LIST, "00000000 00000000 0103 1E03 1F00");
	/* An expired card, a failed PIN and an amount above the floor limit need the issuer. */
	tlv_add_hex(out, TAG_IAC_DEFAULT, "0040808000");
	tlv_add_hex(out, TAG_IAC_DENIAL, "0000000000");
	tlv_add_hex(out, TAG_IAC_ONLINE, "0040808000");
}

uint16_t bank_add_record(const struct bank_data *data, unsigned sfi, unsigned number,
                         GByteArray *out)
{
	if (sfi == 1 && number == 1)
		add_track_record(data, out);
	else if (sfi == 2 && number == 1)
		add_account_record(data, out);
	else if (sfi == 2 && number == 2)
		add_risk_record(out);
	else
		return sfi == 1 || sfi == 2 ? SW_NO_SUCH_RECORD : SW_NO_SUCH_FILE;
	tlv_wrap(out, TAG_RECORD, 0);
	return SW_OK;
}
