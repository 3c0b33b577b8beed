/*
 * The arithmetic of a prepaid counter. Its value is an abacus of five stages, each a byte whose
 * bits can only be cleared. A stage's weight is the worth of one of its steps. A carry clears one
 * step and refills the stage below.
 */
#pragma once

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#define COUNTER_STAGES 5
#define LAST_STAGE (COUNTER_STAGES - 1)
/* Set in the first stage until the card is issued. */
#define TRANSPORT_BIT 0x01
#define WEIGHT_MAX (UINT32_MAX / 16)

extern const uint32_t abacus_usual_weights[COUNTER_STAGES];

/* A paired stage has four steps, each of which is a bit in the low nibble and its twin above. */
bool abacus_is_paired(const uint32_t *weights, size_t stage);

/* Returns a bit for each step that the stage has left. */
uint8_t abacus_steps(const uint32_t *weights, const uint8_t *stages, size_t stage);

uint32_t abacus_value(const uint32_t *weights, const uint8_t *stages);

/* Whether debits by these weights could have left the stages as they are. */
bool abacus_is_valid(const uint32_t *weights, const uint8_t *stages);

/* Says in words which weights fit the stages, if any do. `unit` is the last stage's weight. */
void abacus_suggest_weights(const uint8_t *stages, uint32_t unit, char *text, size_t size);

/* Returns up to `limit` of the steps. The lowest bits go first, as on issued cards. */
uint8_t abacus_first_steps(uint8_t steps, uint32_t limit);

bool abacus_weights_fit(const uint32_t *weights, size_t count);
