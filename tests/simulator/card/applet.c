/* The application on every processor card: files, a PIN, and commands that tests can count on. */
#include "card/applet.h"

#include <string.h>

enum file_id {
	FILE_SMALL = 1,
	FILE_LARGE,
	FILE_PRIVATE,
	FILE_RECORDS,
	FILE_MASTER = 0x3F00,
};

#define RECORD_COUNT 3
#define RECORD_SIZE 16

static const size_t file_sizes[APPLET_FILE_COUNT] = { 256, 32768, 32 };
static const uint8_t application_id[] = { 0xF0, 's', 'l', 'o', 't', 'd' };

void applet_done(struct applet *applet)
{
	g_clear_pointer(&applet->pin, g_byte_array_unref);
	for (size_t i = 0; i < APPLET_FILE_COUNT; i++)
		g_free(applet->files[i]);
}

void applet_reset(struct applet *applet)
{
	applet->verified = false;
	applet->selected = FILE_MASTER;
}

/* The period is prime, so a block that is lost, repeated or misplaced shows. */
static void fill_pattern(uint8_t *data, size_t length)
{
	for (size_t i = 0; i < length; i++)
		data[i] = i % 251;
}

static uint16_t check_le(const struct apdu *apdu, size_t length)
{
	bool fits = apdu->exact ? apdu->ne == length : apdu->ne >= length;

	return fits ? SW_OK : SW_WRONG_LE | (length & 0xFF);
}

static uint16_t send_number(const struct apdu *apdu, uint32_t number, GByteArray *out)
{
	uint16_t status = check_le(apdu, sizeof(number));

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
	uint16_t status = check_le(apdu, RECORD_SIZE);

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

bool applet_only_sends(uint8_t ins)
{
	const struct instruction *instruction = instruction_find(ins);

	return instruction && instruction->only_sends;
}

uint16_t applet_execute(struct applet *applet, const struct apdu *apdu, GByteArray *out)
{
	const struct instruction *instruction = instruction_find(apdu->ins);

	if (apdu->cla & 0x7C)
		return SW_UNKNOWN_CLA;
	if (!instruction)
		return SW_UNKNOWN_INS;
	if (instruction->only_sends && apdu->nc > 0)
		return SW_WRONG_LENGTH;
	return instruction->run(applet, apdu, out);
}
