/* The test application: files, a PIN, and commands that tests can count on. */
#include "card/applications/applet.h"

#include <string.h>

#include "base/record.h"
#include "card/execution.h"

enum file_id {
	FILE_SMALL = 1,
	FILE_LARGE,
	FILE_PRIVATE,
	FILE_RECORDS,
	FILE_MASTER = 0x3F00,
};

#define APPLET_FILE_COUNT 3
#define APPLET_PIN_TRIES 3
#define DEBITS_MAX 4096
#define RECEIPT_MAX 32
#define RECORD_COUNT 3
#define RECORD_SIZE 16

struct applet {
	struct application application;
	uint32_t serial, counter;
	GByteArray *pin;
	unsigned tries;
	uint8_t *files[APPLET_FILE_COUNT]; /* filled on first use */
	json_t *debits;                    /* the receipt of each, in hex */

	bool verified;
	uint16_t selected;
};

static const size_t file_sizes[APPLET_FILE_COUNT] = { 256, 32768, 32 };
static const uint8_t application_id[] = { 0xF0, 's', 'l', 'o', 't', 'd' };

static struct application *applet_create(struct spec *spec, uint32_t serial)
{
	struct applet *applet = g_new0(struct applet, 1);

	applet->serial = serial;
	applet->pin = spec_bytes(spec, "pin", "31323334", 255);
	applet->tries = APPLET_PIN_TRIES;
	applet->debits = json_array();
	return &applet->application;
}

static void applet_destroy(struct application *application)
{
	struct applet *applet = (struct applet *)application;

	g_byte_array_unref(applet->pin);
	for (size_t i = 0; i < APPLET_FILE_COUNT; i++)
		g_free(applet->files[i]);
	json_decref(applet->debits);
	g_free(applet);
}

static bool applet_forget(struct application *application, enum reset_kind kind)
{
	struct applet *applet = (struct applet *)application;

	applet->verified = false;
	applet->selected = FILE_MASTER;
	return true;
}

/* The period is prime, so a block that is lost, repeated or misplaced shows. */
static void fill_pattern(uint8_t *data, size_t length)
{
	for (size_t i = 0; i < length; i++)
		data[i] = i % 251;
}

static uint16_t send_number(const struct apdu *apdu, uint32_t number, GByteArray *out)
{
	uint16_t status = apdu_check_le(apdu, sizeof(number));

	if (status == SW_OK)
		bytes_add_be(out, number, sizeof(number));
	return status;
}

static uint16_t select_file(struct applet *applet, const struct apdu *apdu, GByteArray *out)
{
	uint16_t id = FILE_MASTER;

	if (apdu->p1 == 0x04) {
		if (apdu->nc != sizeof(application_id) ||
		    memcmp(apdu->data, application_id, apdu->nc) != 0)
			return SW_NO_SUCH_FILE;
	} else if (apdu->nc == 2) {
		id = bytes_get_be(apdu->data, 2);
	} else if (apdu->nc != 0) {
		return SW_WRONG_LENGTH;
	}
	if (id != FILE_MASTER && (id < FILE_SMALL || id > FILE_RECORDS))
		return SW_NO_SUCH_FILE;

	applet->selected = id;
	if ((apdu->p2 & 0x0C) != 0x0C) {
		BYTES_ADD(out, 0x62, 0x08, 0x83, 0x02, id >> 8, id & 0xFF, 0x80, 0x02);
		bytes_add_be(out, id <= FILE_PRIVATE ? file_sizes[id - 1] : 0, 2);
	}
	return SW_OK;
}

/* Finds the bytes of the selected file from the offset in P1 P2 to its end. */
static uint16_t locate(struct applet *applet, const struct apdu *apdu, uint8_t **data, size_t *left)
{
	size_t offset = apdu->p1 << 8 | apdu->p2, index = applet->selected - 1;

	if (applet->selected == FILE_MASTER)
		return SW_NO_FILE_SELECTED;
	if (applet->selected == FILE_RECORDS)
		return SW_WRONG_FILE_TYPE;
	if (applet->selected == FILE_PRIVATE && !applet->verified)
		return SW_PIN_NEEDED;
	if (offset >= file_sizes[index])
		return SW_WRONG_OFFSET;
	if (!applet->files[index]) {
		applet->files[index] = g_malloc(file_sizes[index]);
		fill_pattern(applet->files[index], file_sizes[index]);
	}
	*data = applet->files[index] + offset;
	*left = file_sizes[index] - offset;
	return SW_OK;
}

static uint16_t read_binary(struct applet *applet, const struct apdu *apdu, GByteArray *out)
{
	bool wants_all = apdu->ne == (apdu->extended ? APDU_NE_MAX : 256);
	uint8_t *data;
	size_t left;
	uint16_t status = locate(applet, apdu, &data, &left);

	if (status != SW_OK)
		return status;
	if (apdu->exact && apdu->ne > left)
		return SW_WRONG_LE | left;
	g_byte_array_append(out, data, MIN(apdu->ne, left));
	return apdu->ne > left && !wants_all ? SW_END_OF_FILE : SW_OK;
}

static uint16_t update_binary(struct applet *applet, const struct apdu *apdu, GByteArray *out)
{
	uint8_t *data;
	size_t left;
	uint16_t status = locate(applet, apdu, &data, &left);

	if (status != SW_OK)
		return status;
	if (apdu->nc == 0)
		return SW_WRONG_LENGTH;
	if (apdu->nc > left)
		return SW_FILE_FULL;
	memcpy(data, apdu->data, apdu->nc);
	return SW_OK;
}

static uint16_t read_record(struct applet *applet, const struct apdu *apdu, GByteArray *out)
{
	uint16_t status = apdu_check_le(apdu, RECORD_SIZE);

	if (applet->selected != FILE_RECORDS)
		return applet->selected == FILE_MASTER ? SW_NO_FILE_SELECTED : SW_WRONG_FILE_TYPE;
	if (apdu->p1 < 1 || apdu->p1 > RECORD_COUNT)
		return SW_NO_SUCH_RECORD;
	for (size_t i = 0; status == SW_OK && i < RECORD_SIZE; i++)
		BYTES_ADD(out, apdu->p1);
	return status;
}

static uint16_t get_challenge(struct applet *applet, const struct apdu *apdu, GByteArray *out)
{
	for (size_t i = 0; i < apdu->ne; i++)
		BYTES_ADD(out, g_random_int());
	return apdu->ne ? SW_OK : SW_WRONG_LENGTH;
}

static uint16_t verify(struct applet *applet, const struct apdu *apdu, GByteArray *out)
{
	if (applet->tries == 0)
		return SW_PIN_BLOCKED;
	if (apdu->nc > 0) {
		applet->verified = apdu->nc == applet->pin->len &&
		                   memcmp(apdu->data, applet->pin->data, apdu->nc) == 0;
		applet->tries = applet->verified ? APPLET_PIN_TRIES : applet->tries - 1;
	}
	return applet->verified ? SW_OK : SW_WRONG_PIN | applet->tries;
}

/* With P1 = 00 the data is the old PIN and the new one; with 01 it is the new one alone. */
static uint16_t change_pin(struct applet *applet, const struct apdu *apdu, GByteArray *out)
{
	struct apdu old = { .data = apdu->data, .nc = apdu->p1 == 0 ? applet->pin->len : 0 };
	uint16_t status;

	if (apdu->p1 > 1)
		return SW_WRONG_PARAMETERS;
	if (apdu->nc <= old.nc)
		return SW_WRONG_LENGTH;
	if (apdu->p1 == 1 && !applet->verified)
		return SW_PIN_NEEDED;
	status = verify(applet, &old, out);
	if (status == SW_OK) {
		g_byte_array_set_size(applet->pin, 0);
		g_byte_array_append(applet->pin, apdu->data + old.nc, apdu->nc - old.nc);
	}
	return status;
}

static uint16_t echo(struct applet *applet, const struct apdu *apdu, GByteArray *out)
{
	g_byte_array_append(out, apdu->data, apdu->nc);
	return SW_OK;
}

static uint16_t generate(struct applet *applet, const struct apdu *apdu, GByteArray *out)
{
	size_t length = apdu->p1 << 8 | apdu->p2;

	if (length == 0)
		length = APDU_NE_MAX;
	if (apdu->exact && apdu->ne > length)
		return SW_WRONG_LE | length;
	g_byte_array_set_size(out, length);
	fill_pattern(out->data, length);
	return SW_OK;
}

static uint16_t increment(struct applet *applet, const struct apdu *apdu, GByteArray *out)
{
	uint16_t status = send_number(apdu, applet->counter + 1, out);

	applet->counter += status == SW_OK;
	return status;
}

static uint16_t get_counter(struct applet *applet, const struct apdu *apdu, GByteArray *out)
{
	return send_number(apdu, applet->counter, out);
}

static uint16_t debit(struct applet *applet, const struct apdu *apdu, GByteArray *out)
{
	if (apdu->nc == 0 || apdu->nc > RECEIPT_MAX)
		return SW_WRONG_LENGTH;
	if (json_array_size(applet->debits) >= DEBITS_MAX)
		return SW_FILE_FULL;
	json_array_append_new(applet->debits, json_hex(apdu->data, apdu->nc));
	return SW_OK;
}

static uint16_t find_debit(struct applet *applet, const struct apdu *apdu, GByteArray *out)
{
	g_autofree char *receipt = bytes_to_hex(apdu->data, apdu->nc);

	for (size_t i = 0; i < json_array_size(applet->debits); i++)
		if (g_str_equal(json_string_value(json_array_get(applet->debits, i)), receipt))
			return SW_OK;
	return SW_NO_SUCH_DATA;
}

static uint16_t get_serial(struct applet *applet, const struct apdu *apdu, GByteArray *out)
{
	return send_number(apdu, applet->serial, out);
}

static uint16_t give_status(struct applet *applet, const struct apdu *apdu, GByteArray *out)
{
	return apdu->p1 << 8 | apdu->p2;
}

static const struct instruction {
	uint8_t ins;
	bool only_sends;
	uint16_t (*run)(struct applet *applet, const struct apdu *apdu, GByteArray *out);
} instructions[] = {
	{ 0x10, true, increment },      { 0x12, true, get_counter },   { 0x20, false, verify },
	{ 0x24, false, change_pin },    { 0x34, false, debit },        { 0x36, false, find_debit },
	{ 0x5E, false, give_status },   { 0x84, true, get_challenge }, { 0xA4, false, select_file },
	{ 0xB0, true, read_binary },    { 0xB2, true, read_record },   { 0xCA, true, get_serial },
	{ 0xD6, false, update_binary }, { 0xEA, true, generate },      { 0xEE, false, echo },
};

static const struct instruction *instruction_find(uint8_t ins)
{
	for (size_t i = 0; i < G_N_ELEMENTS(instructions); i++)
		if (instructions[i].ins == ins)
			return &instructions[i];
	return NULL;
}

static bool applet_only_sends(uint8_t ins)
{
	const struct instruction *instruction = instruction_find(ins);

	return instruction && instruction->only_sends;
}

static uint16_t run(struct applet *applet, const struct apdu *apdu, GByteArray *out)
{
	const struct instruction *instruction = instruction_find(apdu->ins);

	if (apdu->ins == INS_GET_RESPONSE)
		return SW_NOT_NOW;
	if (apdu->cla & 0x7C)
		return SW_UNKNOWN_CLA;
	if (!instruction)
		return SW_UNKNOWN_INS;
	if (instruction->only_sends && apdu->nc > 0)
		return SW_WRONG_LENGTH;
	return instruction->run(applet, apdu, out);
}

static void applet_execute(struct application *application, const struct apdu *apdu,
                           GByteArray *out)
{
	uint16_t status = run((struct applet *)application, apdu, out);

	bytes_add_be(out, status, 2);
}

static void applet_describe(const struct application *application, json_t *object)
{
	const struct applet *applet = (const struct applet *)application;

	json_object_update_new(object,
	                       json_pack("{sI sb si sO}", "counter", (json_int_t)applet->counter,
	                                 "verified", applet->verified, "tries", applet->tries,
	                                 "debits", applet->debits));
}

const struct application_type applet_type = {
	.create = applet_create,
	.destroy = applet_destroy,
	.reset = applet_forget,
	.execute = applet_execute,
	.only_sends = applet_only_sends,
	.describe = applet_describe,
};
