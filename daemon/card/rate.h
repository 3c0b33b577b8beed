/* Bit rates on the card's line, and the choice of Fi and Di (ISO 7816-3, 7.1 and 8.3). */
#pragma once

#include "reader/traits.h"

bool rate_is_reserved(uint8_t fidi);

/* In bit/s at the reader's clock; 0 for a reserved code. */
uint32_t rate_of(const struct reader_traits *reader, uint8_t fidi);

/* Whether the reader has the rate, and it is within the limit that is set for the reader. */
bool rate_is_supported(const struct reader_traits *reader, uint8_t fidi);

/*
 * The fastest code that the reader shares with a card that offers `offered`, or the default.
 * Unless `max_d` is 0, its D is no higher than that.
 */
uint8_t rate_choose(const struct reader_traits *reader, uint8_t offered, unsigned max_d);

/* The `max_d` for the next attempt after this code has failed. */
unsigned rate_step_down(uint8_t fidi);
