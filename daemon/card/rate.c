/* Picks the fastest rate that a card and a reader share. */
#include "card/rate.h"

#include "card/atr.h"

/* Descriptors round their rates. */
#define SLACK 2

static const uint16_t f_values[16] = { 372, 372, 558, 744,  1116, 1488, 1860, 0,
	                               0,   512, 768, 1024, 1536, 2048, 0,    0 };
static const uint8_t d_values[16] = { 0, 1, 2, 4, 8, 16, 32, 64, 12, 20 };

bool rate_is_reserved(uint8_t fidi)
{
	return !f_values[fidi >> 4] || !d_values[fidi & 0x0F];
}

uint32_t rate_of(const struct reader_traits *reader, uint8_t fidi)
{
	unsigned f = f_values[fidi >> 4];
	uint64_t rate = f ? (uint64_t)reader->clock_khz * 1000 * d_values[fidi & 0x0F] / f : 0;

	return rate <= UINT32_MAX ? rate : 0;
}

bool rate_is_supported(const struct reader_traits *reader, uint8_t fidi)
{
	uint64_t rate = rate_of(reader, fidi);

	/* Every reader runs the rate of the ATR, whatever its descriptor says. */
	if (!rate_is_reserved(fidi) && f_values[fidi >> 4] == 372 * d_values[fidi & 0x0F])
		return true;
	if (rate == 0 || rate > (uint64_t)reader->max_rate + SLACK)
		return false;
	if (reader->rate_limit && rate > reader->rate_limit)
		return false;
	for (unsigned i = 0; i < reader->rate_count; i++)
		if (rate + SLACK >= reader->rates[i] && rate <= (uint64_t)reader->rates[i] + SLACK)
			return true;
	return reader->rate_count == 0;
}

/* The standard also allows a smaller F, but cards commonly accept only their own. */
uint8_t rate_choose(const struct reader_traits *reader, uint8_t offered, unsigned max_d)
{
	uint8_t best = DEFAULT_FIDI;

	if (max_d == 0 || max_d > d_values[offered & 0x0F])
		max_d = d_values[offered & 0x0F];
	for (uint8_t di = 1; di < 16; di++) {
		uint8_t fidi = (offered & 0xF0) | di;

		if (d_values[di] <= max_d && rate_is_supported(reader, fidi) &&
		    rate_of(reader, fidi) > rate_of(reader, best))
			best = fidi;
	}
	return best;
}

/* Each step costs a reset, so D goes down in powers of two. Few cards have 12 or 20. */
unsigned rate_step_down(uint8_t fidi)
{
	unsigned d = 1;

	while (2 * d < d_values[fidi & 0x0F])
		d *= 2;
	return d;
}
