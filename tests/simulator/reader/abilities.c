/* What one interface of a reader can do, as its class descriptor says (CCID 1.1 clause 5.1). */
#include "reader/abilities.h"

#include "card/atr.h"
#include "card/t1.h"

#define TYPICAL_CLOCK_KHZ 4000

/* Real descriptors have zero in fields where it makes no sense. */
static uint32_t unless_zero(uint32_t value, uint32_t fallback)
{
	return value ? value : fallback;
}

struct abilities abilities_parse(const uint8_t descriptor[CCID_DESCRIPTOR_SIZE],
                                 const GByteArray *rates)
{
	uint32_t max_ifsd = unless_zero(bytes_get_le(descriptor + 28, 4), T1_INFORMATION_MAX);

	return (struct abilities){
		.slot_count = descriptor[4] + 1,
		.voltages = unless_zero(descriptor[5] & CLASS_ANY, CLASS_ANY),
		.protocols = unless_zero(descriptor[6] & 3, 3),
		.clock_khz = unless_zero(bytes_get_le(descriptor + 10, 4), TYPICAL_CLOCK_KHZ),
		.max_clock_khz = bytes_get_le(descriptor + 14, 4),
		.max_rate = bytes_get_le(descriptor + 23, 4),
		.rates = rates,
		.rates_bind = descriptor[27] > 0 && rates->len > 0,
		.max_ifsd = MIN(max_ifsd, T1_INFORMATION_MAX),
		.features = bytes_get_le(descriptor + 40, 4),
		.max_message = MAX(bytes_get_le(descriptor + 44, 4), 2 * CCID_HEADER_SIZE),
		.pin_support = descriptor[52] & 3,
		.busy_slots = unless_zero(descriptor[53], 1),
	};
}

bool rates_match(uint32_t a, uint32_t b)
{
	return MAX(a, b) - MIN(a, b) <= MAX(a, b) / 50;
}

bool abilities_allow_rate(const struct abilities *abilities, uint32_t rate)
{
	/* Descriptors round their maximum, so allow a thousandth more. */
	if (rate - rate / 1000 > abilities->max_rate)
		return false;
	for (size_t at = 0; abilities->rates_bind && at < abilities->rates->len; at += 4)
		if (rates_match(rate, bytes_get_le(abilities->rates->data + at, 4)))
			return true;
	return !abilities->rates_bind;
}
