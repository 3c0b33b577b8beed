/* Ways in which real readers depart from their descriptors and from CCID. */
#include "reader/quirks.h"

static int take_parameters_error(struct spec *spec)
{
	const char *text = spec_text(spec, "refuses-parameters", NULL);
	guint64 error = 0;

	if (!text)
		return ACCEPTS_PARAMETERS;
	if (*text && !g_ascii_string_to_unsigned(text, 16, 0, 0xFF, &error, NULL))
		spec_fail(spec, "refuses-parameters needs a bError in hex, not '%s'", text);
	return (int)error;
}

struct quirks quirks_parse(struct spec *spec)
{
	return (struct quirks){
		.no_abort = spec_flag(spec, "no-abort"),
		.deaf_while_busy = spec_flag(spec, "deaf-while-busy"),
		.no_switch = spec_flag(spec, "no-switch"),
		.late_sequence = spec_flag(spec, "late-sequence"),
		.carries_extended = spec_flag(spec, "carries-extended"),
		.any_atr = spec_flag(spec, "any-atr"),
		.needs_power_off = spec_flag(spec, "needs-power-off"),
		.slow_input = spec_flag(spec, "slow-input"),
		.busy_slots = spec_number(spec, "busy-slots", 0, UINT8_MAX),
		.misses = spec_number(spec, "misses", 0, INT_MAX),
		.chain_size = spec_number(spec, "chain-replies", 0, INT_MAX),
		.parameters_error = take_parameters_error(spec),
		.max_rate = spec_number(spec, "max-rate", INT_MAX, INT_MAX),
	};
}
