/* The card's side of T=0, a command TPDU at a time (ISO 7816-3 clauses 10 and 12.2). */
#pragma once

#include "card/card.h"

#define T0_HEADER_SIZE 5

/* Four bytes, a header, or a header and P3 bytes: the three forms of CCID 3.2.1. */
bool t0_is_tpdu(const uint8_t *bytes, size_t length);
/* Takes one of those forms, and adds data and status word to `out`. */
void t0_receive(struct card *card, const uint8_t *bytes, size_t length, GByteArray *out);
