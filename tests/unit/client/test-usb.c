/* The parsers of USB bytes: the trace's decoder and the doctor's look at descriptors. */
#include "parse/decode.h"
#include "parse/usb-scan.h"
#include "support.h"
#include "util.h"

static struct decoded decode(const char *framing, enum slotd_channel channel, const uint8_t *data,
                             size_t size)
{
	struct slotd_trace trace = {
		.channel = channel, .framing = framing, .data = data, .size = size
	};
	struct decoded decoded;

	trace_decode(&trace, &decoded);
	return decoded;
}

static void messages_are_put_into_words(void **state)
{
	struct decoded decoded;

	decoded = decode("ccid", SLOTD_CHANNEL_COMMAND, BYTES("\x6F\x01\0\0\0\x02\x07\0\0\0\xAA"));
	assert_string_equal(decoded.name, "XfrBlock");
	assert_string_equal(decoded.fields, "slot 2, seq 7");
	assert_int_equal(decoded.body, 10);

	decoded = decode("ccid", SLOTD_CHANNEL_REPLY, BYTES("\x80\0\0\0\0\0\x07\x41\xFE\0"));
	assert_string_equal(decoded.fields,
	                    "slot 0, seq 7, card inactive, failed with FE (ICC_MUTE)");
	decoded = decode("ccid", SLOTD_CHANNEL_REPLY, BYTES("\x80\0\0\0\0\0\x07\x80\x01\0"));
	assert_contains(decoded.fields, "more time requested");
	decoded = decode("ccid", SLOTD_CHANNEL_REPLY, BYTES("\x80\0\0"));
	assert_string_equal(decoded.fields, "truncated");
	decoded = decode("ccid", SLOTD_CHANNEL_NOTICE, BYTES("\x50\x0D\x02"));
	assert_string_equal(decoded.fields, "slot 1 card in, slot 4 card out");
	decoded = decode("acr30u", SLOTD_CHANNEL_COMMAND, BYTES("\x01\x80\x00\x81"));
	assert_string_equal(decoded.name, "PowerOn");
}

static void any_message_is_decoded_within_its_bytes(void **state)
{
	for (int round = 0; round < 10000; round++) {
		size_t size = random_below(40);
		uint8_t *data = random_bytes(size);
		struct decoded decoded;

		if (size > 0 && round % 3 == 0)
			data[0] = 0x50;
		decoded = decode(round % 2 ? "ccid" : "acr30u", random_below(5), data, size);
		assert_true(*decoded.name && decoded.body <= size);
		free(data);
	}
}

/* A device descriptor, an interface and a CCID class descriptor at TPDU level. */
static const uint8_t reader[18 + 9 + 54] = {
	[0] = 18, 1, [18] = 9, 4, [18 + 5] = 0x0B, [27] = 54, 0x21, [27 + 42] = 1,
};

static const char *verdict_with(size_t offset, uint8_t value, size_t size)
{
	uint8_t *descriptors = memcpy(malloc(sizeof(reader)), reader, sizeof(reader));
	const char *unsupported;
	bool found;

	descriptors[offset] = value;
	descriptors = realloc(descriptors, size);
	found = usb_descriptors_show_reader(descriptors, size, &unsupported);
	free(descriptors);
	if (!found)
		return "no reader";
	return unsupported ? unsupported : "usable";
}

static void descriptors_tell_readers_apart(void **state)
{
	assert_string_equal(verdict_with(18 + 5, 0x0B, sizeof(reader)), "usable");
	assert_string_equal(verdict_with(18 + 5, 0xFF, sizeof(reader)), "usable");
	assert_string_equal(verdict_with(18 + 5, 0x03, sizeof(reader)), "no reader");
	assert_contains(verdict_with(18 + 7, 2, sizeof(reader)), "ICCD");
	assert_contains(verdict_with(27 + 42, 0, sizeof(reader)), "single characters");
}

static void a_damaged_descriptor_is_not_overrun(void **state)
{
	for (int round = 0; round < 10000; round++) {
		size_t size = 1 + random_below(sizeof(reader));
		size_t length_byte = (size_t[]){ 18, 27 }[random_below(2)];
		const char *verdict = verdict_with(length_byte, random_below(64), size);

		if (size < 27)
			assert_string_equal(verdict, "no reader");
	}
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test(messages_are_put_into_words),
		cmocka_unit_test(any_message_is_decoded_within_its_bytes),
		cmocka_unit_test(descriptors_tell_readers_apart),
		cmocka_unit_test(a_damaged_descriptor_is_not_overrun),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
