/* A contact bank card with test data, after EMV 4.3 Books 1 and 3. */
#include "card/applications/bank.h"

#include <string.h>

#include "base/record.h"
#include "card/applications/bank-data.h"
#include "card/applications/tlv.h"
#include "card/execution.h"

#define PIN_TRIES 3
#define PIN_BLOCK_SIZE 8
#define ATC_MAX 0xFFFF
#define RID_SIZE 5
#define CHALLENGE_SIZE 8
#define CRYPTOGRAM_SIZE 8
#define CRYPTOGRAMS_KEPT 4096

enum tag {
	TAG_RESPONSE = 0x77,
	TAG_COMMAND = 0x83,
	TAG_ISSUER_DATA = 0x9F10,
	TAG_LAST_ONLINE_ATC = 0x9F13,
	TAG_PIN_TRIES = 0x9F17,
	TAG_CRYPTOGRAM = 0x9F26,
	TAG_CID = 0x9F27,
	TAG_ATC = 0x9F36,
};

/* As in P1 of GENERATE AC, and in the cryptogram information data. */
enum cryptogram {
	AAC = 0x00,  /* declined */
	TC = 0x40,   /* approved */
	ARQC = 0x80, /* the issuer must decide */
};

enum decision {
	DECISION_APPROVE,
	DECISION_ONLINE,
	DECISION_DECLINE,
};

/* A payment's stages, in order. From SELECTED on, the application is the current file. */
enum stage {
	STAGE_RESET,
	STAGE_DIRECTORY,
	STAGE_SELECTED,
	STAGE_STARTED, /* by GET PROCESSING OPTIONS */
	STAGE_ONLINE,  /* an ARQC has gone out */
	STAGE_FINISHED,
};

struct bank {
	struct application application;
	struct bank_data data;
	char *pin;
	bool blocked, has_directory;
	enum decision decision;
	unsigned tries, atc, last_online_atc;
	json_t *cryptograms;

	enum stage stage;
	bool verified;
};

static struct application *bank_create(struct spec *spec, uint32_t serial)
{
	static const char *const decisions[] = { "approve", "online", "decline", NULL };
	struct bank *bank = g_new0(struct bank, 1);

	bank_data_init(&bank->data, spec);
	bank->pin = bank_take_digits(spec, "pin", "1234", 4, 12);
	bank->tries = spec_number(spec, "tries", PIN_TRIES, PIN_TRIES);
	bank->atc = spec_number(spec, "atc", 0, ATC_MAX);
	bank->blocked = spec_flag(spec, "blocked");
	bank->has_directory = !spec_flag(spec, "no-directory");
	bank->decision = spec_choice(spec, "decision", decisions, DECISION_APPROVE);
	bank->cryptograms = json_array();
	return &bank->application;
}

static void bank_destroy(struct application *application)
{
	struct bank *bank = (struct bank *)application;

	bank_data_done(&bank->data);
	json_decref(bank->cryptograms);
	g_free(bank->pin);
	g_free(bank);
}

static void bank_enter(struct bank *bank, enum stage stage)
{
	bank->stage = stage;
	bank->verified = false;
}

static bool bank_reset(struct application *application, enum reset_kind kind)
{
	bank_enter((struct bank *)application, STAGE_RESET);
	return true;
}

/* Book 1, 11.3. A part of the AID selects the application too, and it has no next occurrence. */
static uint16_t select_by_name(struct bank *bank, const struct apdu *apdu, GByteArray *out)
{
	const GByteArray *aid = bank->data.aid;

	if (apdu->p1 != 0x04 || (apdu->p2 != 0x00 && apdu->p2 != 0x02))
		return SW_WRONG_PARAMETERS;
	if (apdu->p2 == 0x02)
		return SW_NO_SUCH_FILE;
	if (bank->has_directory && apdu->nc == strlen(BANK_DIRECTORY_NAME) &&
	    memcmp(apdu->data, BANK_DIRECTORY_NAME, apdu->nc) == 0) {
		bank_enter(bank, STAGE_DIRECTORY);
		bank_add_directory_fci(out);
		return SW_OK;
	}
	if (apdu->nc < RID_SIZE || apdu->nc > aid->len ||
	    memcmp(apdu->data, aid->data, apdu->nc) != 0)
		return SW_NO_SUCH_FILE;
	bank_enter(bank, STAGE_SELECTED);
	bank_add_application_fci(&bank->data, out);
	return bank->blocked ? SW_FILE_BLOCKED : SW_OK;
}

static uint16_t read_record(struct bank *bank, const struct apdu *apdu, GByteArray *out)
{
	unsigned sfi = apdu->p2 >> 3;

	if ((apdu->p2 & 0x07) != 0x04)
		return SW_WRONG_PARAMETERS;
	if (bank->stage == STAGE_DIRECTORY)
		return bank_add_directory_record(&bank->data, sfi, apdu->p1, out);
	return bank_add_record(&bank->data, sfi, apdu->p1, out);
}

/* The FCI has no PDOL, so the command's template is empty. */
static uint16_t get_processing_options(struct bank *bank, const struct apdu *apdu, GByteArray *out)
{
	if (apdu->p1 || apdu->p2)
		return SW_WRONG_PARAMETERS;
	if (apdu->nc != 2)
		return SW_WRONG_LENGTH;
	if (apdu->data[0] != TAG_COMMAND || apdu->data[1] != 0)
		return SW_WRONG_DATA;
	if (bank->stage != STAGE_SELECTED || bank->atc == ATC_MAX)
		return SW_NOT_NOW;
	bank->atc++;
	bank->stage = STAGE_STARTED;
	bank_add_processing_options(out);
	return SW_OK;
}

static uint16_t get_data(struct bank *bank, const struct apdu *apdu, GByteArray *out)
{
	uint16_t tag = apdu->p1 << 8 | apdu->p2;

	if (tag == TAG_ATC)
		tlv_add_number(out, tag, bank->atc, 2);
	else if (tag == TAG_LAST_ONLINE_ATC)
		tlv_add_number(out, tag, bank->last_online_atc, 2);
	else if (tag == TAG_PIN_TRIES)
		tlv_add_number(out, tag, bank->tries, 1);
	else
		return SW_NO_SUCH_DATA;
	return SW_OK;
}

static uint16_t get_challenge(struct bank *bank, const struct apdu *apdu, GByteArray *out)
{
	for (size_t i = 0; i < CHALLENGE_SIZE; i++)
		BYTES_ADD(out, g_random_int());
	return SW_OK;
}

/* Book 3, 6.5.12: the nibble 2, the number of digits, the digits, and F to the end. */
static char *read_pin_block(const uint8_t *block)
{
	g_autofree char *nibbles = bytes_to_hex(block, PIN_BLOCK_SIZE);
	const char *digits = nibbles + 2;
	size_t count = block[0] & 0x0F;

	if (block[0] >> 4 != 2 || count < 4 || count > 12 ||
	    strspn(digits, "0123456789") != count || digits[count + strspn(digits + count, "F")])
		return NULL;
	return g_strndup(digits, count);
}

static uint16_t verify(struct bank *bank, const struct apdu *apdu, GByteArray *out)
{
	g_autofree char *pin = NULL;

	if (apdu->p1 != 0x00 || apdu->p2 != 0x80)
		return SW_WRONG_PARAMETERS;
	if (apdu->nc != PIN_BLOCK_SIZE)
		return SW_WRONG_LENGTH;
	if (bank->tries == 0)
		return SW_PIN_BLOCKED;
	pin = read_pin_block(apdu->data);
	if (!pin)
		return SW_WRONG_DATA;
	bank->verified = g_str_equal(pin, bank->pin);
	bank->tries = bank->verified ? PIN_TRIES : bank->tries - 1;
	return bank->verified ? SW_OK : SW_WRONG_PIN | bank->tries;
}

/* Book 3, 9.3: a card may grant less than the terminal asks for, and never more. */
static enum cryptogram decide(const struct bank *bank, enum cryptogram wanted)
{
	if (bank->blocked || bank->decision == DECISION_DECLINE)
		return AAC;
	if (wanted == TC && bank->stage == STAGE_STARTED && bank->decision == DECISION_ONLINE)
		return ARQC;
	return wanted;
}

/* A stand-in without a key, which tests can work out: a hash of type, counter and data. */
static void add_cryptogram(const struct bank *bank, enum cryptogram type, const struct apdu *apdu,
                           GByteArray *out)
{
	g_autoptr(GChecksum) hash = g_checksum_new(G_CHECKSUM_SHA256);
	uint8_t head[] = { type, bank->atc >> 8, bank->atc & 0xFF }, digest[32];
	gsize size = sizeof(digest);

	g_checksum_update(hash, head, sizeof(head));
	g_checksum_update(hash, apdu->data, (gssize)apdu->nc);
	g_checksum_get_digest(hash, digest, &size);
	tlv_add(out, TAG_CRYPTOGRAM, digest, CRYPTOGRAM_SIZE);
}

static void keep_cryptogram(struct bank *bank, enum cryptogram type, const struct apdu *apdu)
{
	static const char *const names[] = { "AAC", "TC", "ARQC" };

	if (json_array_size(bank->cryptograms) == CRYPTOGRAMS_KEPT)
		json_array_remove(bank->cryptograms, 0);
	json_array_append_new(bank->cryptograms,
	                      json_pack("{ss si so sb}", "type", names[type >> 6], "atc", bank->atc,
	                                "amount", json_hex(apdu->data, BANK_AMOUNT_SIZE),
	                                "verified", bank->verified));
}

static uint16_t generate_ac(struct bank *bank, const struct apdu *apdu, GByteArray *out)
{
	bool second = bank->stage == STAGE_ONLINE;
	enum cryptogram type;

	if (bank->stage != STAGE_STARTED && !second)
		return SW_NOT_NOW;
	if (apdu->p2 || !(apdu->p1 == AAC || apdu->p1 == TC || (apdu->p1 == ARQC && !second)))
		return SW_WRONG_PARAMETERS;
	if (apdu->nc != (second ? BANK_CDOL2_SIZE : BANK_CDOL1_SIZE))
		return SW_WRONG_LENGTH;

	type = decide(bank, apdu->p1);
	bank->stage = type == ARQC ? STAGE_ONLINE : STAGE_FINISHED;
	if (second && type == TC)
		bank->last_online_atc = bank->atc;
	keep_cryptogram(bank, type, apdu);

	tlv_add_number(out, TAG_CID, type, 1);
	tlv_add_number(out, TAG_ATC, bank->atc, 2);
	add_cryptogram(bank, type, apdu, out);
	tlv_add_number(out, TAG_ISSUER_DATA, bank->verified << 8 | bank->tries, 2);
	tlv_wrap(out, TAG_RESPONSE, 0);
	return SW_OK;
}

static const struct instruction {
	uint8_t cla, ins;
	bool only_sends;
	enum stage earliest;
	uint16_t (*run)(struct bank *bank, const struct apdu *apdu, GByteArray *out);
} instructions[] = {
	{ 0x00, 0x20, false, STAGE_SELECTED, verify },
	{ 0x00, 0x84, true, STAGE_SELECTED, get_challenge },
	{ 0x00, 0xA4, false, STAGE_RESET, select_by_name },
	{ 0x00, 0xB2, true, STAGE_DIRECTORY, read_record },
	{ 0x80, 0xA8, false, STAGE_SELECTED, get_processing_options },
	{ 0x80, 0xAE, false, STAGE_SELECTED, generate_ac },
	{ 0x80, 0xCA, true, STAGE_SELECTED, get_data },
};

static const struct instruction *instruction_find(uint8_t ins)
{
	for (size_t i = 0; i < G_N_ELEMENTS(instructions); i++)
		if (instructions[i].ins == ins)
			return &instructions[i];
	return NULL;
}

static bool bank_only_sends(uint8_t ins)
{
	const struct instruction *instruction = instruction_find(ins);

	return instruction && instruction->only_sends;
}

static uint16_t run(struct bank *bank, const struct apdu *apdu, GByteArray *out)
{
	const struct instruction *instruction = instruction_find(apdu->ins);
	uint16_t status;

	if (!instruction)
		return apdu->ins == INS_GET_RESPONSE ? SW_NOT_NOW : SW_UNKNOWN_INS;
	if (apdu->cla != instruction->cla)
		return SW_UNKNOWN_CLA;
	if (apdu->extended || (instruction->only_sends && apdu->nc > 0))
		return SW_WRONG_LENGTH;
	if (bank->stage < instruction->earliest)
		return SW_NOT_NOW;
	status = instruction->run(bank, apdu, out);
	/* These commands change nothing, so the card can look at Le after it has run them. */
	if (instruction->only_sends && status == SW_OK) {
		status = apdu_check_le(apdu, out->len);
		if (status != SW_OK)
			g_byte_array_set_size(out, 0);
	}
	return status;
}

static void bank_execute(struct application *application, const struct apdu *apdu, GByteArray *out)
{
	uint16_t status = run((struct bank *)application, apdu, out);

	bytes_add_be(out, status, 2);
}

static void bank_describe(const struct application *application, json_t *object)
{
	const struct bank *bank = (const struct bank *)application;

	json_object_update_new(object, json_pack("{si sb si sO}", "atc", bank->atc, "verified",
	                                         bank->verified, "tries", bank->tries,
	                                         "cryptograms", bank->cryptograms));
}

const struct application_type bank_type = {
	.warns_first = true,
	.create = bank_create,
	.destroy = bank_destroy,
	.reset = bank_reset,
	.execute = bank_execute,
	.only_sends = bank_only_sends,
	.describe = bank_describe,
};
