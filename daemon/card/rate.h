/* Bit rates on the card's line, and the choice of Fi and Di (ISO 7816-3, 7.1 and 8.3). */
#pragma once

#include "reader/traits.h"

bool rate_is_reserved(uint8_t fidi);

/* In bit/s at the reader's clock; 0 for a reserved code. */
uint32_t rate_of(const struct reader_traits *reader, uint8_t fidi);

/* Whether the reader has the rate, and it is within the limit that is set for the reader. */
bool rate_is_supported(const struct reader_traits *reader, uint8_t fidi);

/*
 * Returns the fastest Fi/Di code that the reader shares with a card whose TA1 is `offered`, or else
 * the default code. D is at most `max_d`, unless that is 0.
 */
uint8_t rate_choose(const struct reader_traits *reader, uint8_t offered, unsigned max_d);

/* Returns the `max_d` for the next attempt, after the card has failed at `fidi`. */
unsigned rate_step_down(uint8_t fidi);
