/* The commands of ACS's manual "PC/SC Memory Card Access", on any reader that has the chip. */
#pragma once

#include "card-type.h"
#include "card.h"
#include "output.h"

/* For a command of at least four bytes: the card type to run it on, or NULL if it is an APDU. */
const struct card_type *acr30_recognize(const struct card *card, const uint8_t *bytes);

LONG acr30_transmit(struct card *card, const struct card_type *type, const uint8_t *bytes,
                    size_t size, struct output *output);
