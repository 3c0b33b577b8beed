/* Turns the stages of a prepaid counter into a value, and checks its weights. */
#include "card/memory/families/abacus.h"

#include <stdio.h>

const uint32_t abacus_usual_weights[COUNTER_STAGES] = { 4096, 512, 64, 8, 1 };

bool abacus_is_paired(const uint32_t *weights, size_t stage)
{
	size_t upper = stage ? stage - 1 : 0;

	return weights[upper] / weights[upper + 1] == 4;
}

uint8_t abacus_steps(const uint32_t *weights, const uint8_t *stages, size_t stage)
{
	return abacus_is_paired(weights, stage) ? stages[stage] & 0x0F : stages[stage];
}

uint32_t abacus_value(const uint32_t *weights, const uint8_t *stages)
{
	uint32_t value = 0;

	for (size_t i = 0; i < COUNTER_STAGES; i++)
		value += weights[i] * __builtin_popcount(abacus_steps(weights, stages, i));
	return value;
}

/* Issuers spend from either end, so the bits that are left lie next to each other. */
static bool is_run(unsigned bits)
{
	return ((bits + (bits & -bits)) & bits) == 0;
}

/* A paired stage may lack the twin of its next step, which is what a torn debit leaves. */
bool abacus_is_valid(const uint32_t *weights, const uint8_t *stages)
{
	for (size_t i = 0; i < COUNTER_STAGES; i++) {
		unsigned steps = abacus_steps(weights, stages, i);
		unsigned twins = stages[i] >> 4 & ~(i == 0 ? TRANSPORT_BIT : 0);

		if (!is_run(steps) || (abacus_is_paired(weights, i) && twins != steps &&
		                       twins != (steps & (steps - 1))))
			return false;
	}
	return true;
}

void abacus_suggest_weights(const uint8_t *stages, uint32_t unit, char *text, size_t size)
{
	/* Bit N: stage N + 1 is paired. The two kinds that are known from real cards come first. */
	static const uint8_t pairings[] = { 0, 7, 1, 2, 3, 4, 5, 6, 8, 9, 10, 11, 12, 13, 14, 15 };
	uint32_t weights[COUNTER_STAGES] = { [LAST_STAGE] = unit };

	for (size_t i = 0; i < sizeof(pairings); i++) {
		for (size_t stage = LAST_STAGE; stage-- > 0;)
			weights[stage] = weights[stage + 1] * (pairings[i] >> stage & 1 ? 4 : 8);
		if (!abacus_is_valid(weights, stages))
			continue;
		snprintf(text, size, "the weights %u,%u,%u,%u,%u would fit", weights[0], weights[1],
		         weights[2], weights[3], weights[4]);
		return;
	}
	snprintf(text, size, "no weights fit, so it is damaged or of an unknown kind");
}

uint8_t abacus_first_steps(uint8_t steps, uint32_t limit)
{
	uint8_t rest = steps;

	for (; rest && limit; limit--)
		rest &= rest - 1;
	return steps ^ rest;
}

/* A carry keeps the value only if a step is worth exactly a full stage below it. */
bool abacus_weights_fit(const uint32_t *weights, size_t count)
{
	if (count != COUNTER_STAGES || !weights[LAST_STAGE])
		return false;
	for (size_t i = 0; i < LAST_STAGE; i++)
		if (weights[i] > WEIGHT_MAX || (weights[i] != UINT64_C(8) * weights[i + 1] &&
		                                weights[i] != UINT64_C(4) * weights[i + 1]))
			return false;
	return true;
}
