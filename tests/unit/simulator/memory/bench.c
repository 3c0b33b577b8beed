/* One simulated memory card on the bench, driven and checked in hex. */
#include <stdio.h>
#include <stdlib.h>

#include "bench.h"

struct memory_card *card;

static size_t hex_parse(const char *hex, uint8_t *bytes)
{
	size_t count = 0;

	for (char *end; *hex; hex = end) {
		bytes[count++] = strtoul(hex, &end, 16);
		assert_ptr_not_equal(end, hex);
	}
	return count;
}

static const char *hex_format(const uint8_t *bytes, size_t count)
{
	static char text[3 * MEMORY_REPLY_MAX + 1];

	for (size_t i = 0; i < count; i++)
		snprintf(text + 3 * i, 4, "%02X ", bytes[i]);
	text[count ? 3 * count - 1 : 0] = '\0';
	return text;
}

const char *apdu(const char *hex)
{
	uint8_t bytes[300];
	size_t length = hex_parse(hex, bytes);
	struct memory_reply reply;
	enum memory_outcome outcome = memory_card_apdu(card, ALL_TYPES, bytes, length, &reply);

	if (outcome != MEMORY_ANSWERED)
		return outcome == MEMORY_MUTE ? "mute" : "torn";
	return hex_format(reply.bytes, reply.length);
}

const char *acr30(uint8_t type, uint8_t ins, const char *hex)
{
	uint8_t bytes[300];
	size_t length = hex_parse(hex, bytes);
	struct memory_reply reply;

	if (memory_card_acr30_command(card, type, ins, bytes, length, &reply) == MEMORY_TORN) {
		assert_int_equal(reply.status, 0x6004);
		return "torn";
	}
	reply.bytes[reply.length++] = reply.status >> 8;
	reply.bytes[reply.length++] = reply.status & 0xFF;
	return hex_format(reply.bytes, reply.length);
}

const char *power_on(void)
{
	uint8_t header[4];

	memory_card_power_on(card, header);
	return hex_format(header, sizeof(header));
}

const char *cells(size_t offset, size_t length)
{
	uint8_t bytes[256];

	assert_true(memory_card_peek(card, offset, bytes, length));
	return hex_format(bytes, length);
}

long long described(const char *key)
{
	json_t *object = memory_card_describe(card);
	json_t *value = json_object_get(object, key);
	long long number = json_is_boolean(value) ? json_is_true(value) : json_integer_value(value);

	assert_true(json_is_boolean(value) || json_is_integer(value));
	json_decref(object);
	return number;
}

void reinsert(uint8_t type)
{
	char select[32];

	memory_card_remove(card);
	power_on();
	snprintf(select, sizeof(select), "FF A4 00 00 01 %02X", type);
	if (type)
		expect_ok(select);
}

void insert(const char *part, uint8_t type, const char *const *options)
{
	struct memory_error error;

	memory_card_free(card);
	card = memory_card_new(part, options, &error);
	if (!card)
		fail_msg("%s", error.text);
	reinsert(type);
}

int bench_clear(void **state)
{
	memory_card_free(card);
	card = NULL;
	return 0;
}
