/* The CCID class descriptor (CCID 1.1, 5.1) and the list of data rates. */
#include "../hex.h"
#include "reader/ccid/descriptor.h"

#define ACR40T                                                                                     \
	"3621 1001 00 07 03000000 C0120000 C0120000 00 67320000 909A0C00 00 F7000000 "             \
	"00000000 00000000 BA070100 00020000 FF FF 0000 00 01"

static const struct model plain;
static struct reader_traits traits = { .model = &plain };

static struct usb_interface interface_with(const char *extra)
{
	struct hex bytes = hex(extra);
	struct usb_interface interface = {
		.class = 0x0B,
		.bulk_in = { 0x82, 64 },
		.bulk_out = { 0x02, 64 },
		.extra_size = bytes.size,
	};

	memcpy(interface.extra, bytes.bytes, bytes.size);
	return interface;
}

/* The ACR40T's, with other bytes at `offset`. */
static const char *read_changed(size_t offset, const char *text)
{
	struct usb_interface interface = interface_with(ACR40T);
	struct hex bytes = hex(text);

	memcpy(interface.extra + offset, bytes.bytes, bytes.size);
	return ccid_read_traits(&interface, &traits);
}

static void the_acr40ts_is_read(void **state)
{
	assert_null(read_changed(0, ""));
	assert_int_equal(traits.slot_count, 1);
	assert_int_equal(traits.level, LEVEL_TPDU);
	assert_int_equal(traits.negotiator, NEGOTIATOR_PARAMETERS);
	assert_int_equal(traits.voltages, 0);
	assert_int_equal(traits.clock_khz, 4800);
	assert_int_equal(traits.max_rate, 826000);
	assert_int_equal(traits.max_ifsd, 247);
	assert_int_equal(traits.max_data, 502);
	assert_int_equal(traits.rates_listed, 0);
	assert_true(traits.sends_ifsd && traits.sets_rate && !traits.notifies);
}

static void features_say_who_negotiates(void **state)
{
	static const struct {
		const char *features;
		enum exchange_level level;
		enum negotiator negotiator;
	} cases[] = {
		{ "30000100", LEVEL_TPDU, NEGOTIATOR_HOST },
		{ "C0000100", LEVEL_TPDU, NEGOTIATOR_READER },
		{ "B0040200", LEVEL_SHORT_APDU, NEGOTIATOR_PARAMETERS },
		{ "30000200", LEVEL_SHORT_APDU, NEGOTIATOR_NOBODY },
		{ "40000600", LEVEL_EXTENDED_APDU, NEGOTIATOR_READER },
	};

	for (size_t i = 0; i < ARRAY_SIZE(cases); i++) {
		assert_null(read_changed(40, cases[i].features));
		assert_int_equal(traits.level, cases[i].level);
		assert_int_equal(traits.negotiator, cases[i].negotiator);
		assert_int_equal(traits.voltages, 0x07);
	}
}

static void it_is_found_where_readers_put_it(void **state)
{
	struct usb_interface interface = interface_with("05 24 00 10 01" ACR40T);

	assert_null(ccid_read_traits(&interface, &traits));
	assert_null(read_changed(1, "FF"));
	interface.class = 0xFF;
	assert_true(ccid_is_reader(&interface));
	interface.class = 0x03;
	assert_false(ccid_is_reader(&interface));
	interface = interface_with("09 21 11 01 00 01 22 22 00");
	interface.class = 0xFF;
	assert_false(ccid_is_reader(&interface));
}

static void each_unusable_reader_has_its_reason(void **state)
{
	struct usb_interface interface = interface_with(ACR40T);

	assert_contains(read_changed(0, "00"), "no CCID class descriptor");
	assert_contains(read_changed(42, "00"), "character level");
	assert_contains(read_changed(44, "05000000"), "too short");
	interface.bulk_in.address = 0;
	assert_contains(ccid_read_traits(&interface, &traits), "bulk endpoints");
	interface.protocol = 2;
	assert_contains(ccid_read_traits(&interface, &traits), "ICCD");
}

static void junk_among_the_rates_is_dropped(void **state)
{
	struct hex list = hex("002A0000 00000000 FFFFFFFF 08F80100");
	uint8_t *many = random_bytes(4 * 600);

	ccid_read_rates(&traits, list.bytes, list.size);
	assert_int_equal(traits.rate_count, 2);
	assert_int_equal(traits.rates[0], 10752);
	assert_int_equal(traits.rates[1], 129032);
	ccid_read_rates(&traits, list.bytes, list.size - 1);
	assert_int_equal(traits.rate_count, 0);
	ccid_read_rates(&traits, many, 4 * 600);
	assert_in_range(traits.rate_count, 1, READER_RATES_MAX);
	free(many);
}

static void noise_never_gives_traits_that_cannot_be_used(void **state)
{
	const struct usb_interface good = interface_with(ACR40T);
	unsigned accepted = 0;

	for (int round = 0; round < 20000; round++) {
		struct usb_interface interface = good;

		for (unsigned count = random_below(40); count > 0; count--)
			interface.extra[random_below(54)] = random_below(2) * random_below(256);
		if (ccid_read_traits(&interface, &traits))
			continue;
		accepted++;
		assert_in_range(traits.slot_count, 1, READER_SLOTS_MAX);
		assert_in_range(traits.protocols, 1, 3);
		assert_in_range(traits.max_data, 38, APDU_SIZE_MAX);
		assert_true(traits.voltages || interface.extra[40] & 0x0C);
		assert_int_not_equal(traits.level, LEVEL_CHARACTER);
	}
	assert_true(accepted > 1000);
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test(the_acr40ts_is_read),
		cmocka_unit_test(features_say_who_negotiates),
		cmocka_unit_test(it_is_found_where_readers_put_it),
		cmocka_unit_test(each_unusable_reader_has_its_reason),
		cmocka_unit_test(junk_among_the_rates_is_dropped),
		cmocka_unit_test(noise_never_gives_traits_that_cannot_be_used),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
