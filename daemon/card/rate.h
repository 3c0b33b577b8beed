/* Bit rates on the card's line, and the choice of Fi and Di (ISO 7816-3, 7.1 and 8.3). */
#pragma once

#include "reader/traits.h"

bool rate_is_reserved(uint8_t fidi);

/* In bit/s at the reader's clock; 0 for a reserved code. */
uint32_t rate_of(const struct reader_traits *reader, uint8_t fidi);

bool rate_is_supported(const struct reader_traits *reader, uint8_t fidi);

/* The fastest code that the reader shares with a card that offers `offered`, or the default. */
uint8_t rate_choose(const struct reader_traits *reader, uint8_t offered);
