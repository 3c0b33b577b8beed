/* Fits the settings for a card's voltage and rate to what a reader can do. */
#include "reader/traits.h"

const char *traits_set_max_rate(struct reader_traits *traits, uint32_t rate)
{
	uint64_t default_rate = (uint64_t)traits->clock_khz * 1000 / 372;

	traits->rate_limit = rate ? rate : traits->model->max_rate;
	if (rate == 0)
		return NULL;
	if (traits->negotiator == NEGOTIATOR_READER && !traits->can_stay_slow)
		return rate < traits->max_rate ? "this reader chooses the rate by itself" : NULL;
	if (rate < default_rate)
		return "it is below the rate of a card's answer to reset, at which cards will run";
	return NULL;
}

static unsigned voltages_of(enum voltage_sequence sequence)
{
	switch (sequence) {
	case SEQUENCE_5V:
		return VOLTAGE_BIT(VOLTAGE_5V);
	case SEQUENCE_3V:
		return VOLTAGE_BIT(VOLTAGE_3V);
	case SEQUENCE_1V8:
		return VOLTAGE_BIT(VOLTAGE_1V8);
	case SEQUENCE_RISING:
	case SEQUENCE_FALLING:
		return VOLTAGE_BIT(VOLTAGE_5V) | VOLTAGE_BIT(VOLTAGE_3V) | VOLTAGE_BIT(VOLTAGE_1V8);
	case SEQUENCE_UNSET:
		break;
	}
	return 0;
}

const char *traits_set_voltage(struct reader_traits *traits, enum voltage_sequence sequence)
{
	traits->wanted_voltages = 0;
	traits->lowest_voltage_first = sequence == SEQUENCE_RISING;
	if (sequence == SEQUENCE_UNSET || traits->model->features & MODEL_ACR40T_ESCAPES)
		return NULL;

	traits->wanted_voltages = voltages_of(sequence) & traits->offered_voltages;
	if (traits->offered_voltages == 0)
		return "this reader offers no choice of voltage";
	if (traits->wanted_voltages == 0)
		return "this reader cannot supply that voltage";
	if (traits->activates_cards)
		return "this reader first powers a new card by itself, at a voltage of its choice";
	return NULL;
}
