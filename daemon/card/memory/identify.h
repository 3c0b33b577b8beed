/*
 * What an ATR says about a memory chip. The reader makes the ATR from the card's first bytes, which
 * can be rewritten, so it is only a hint.
 */
#pragma once

#include "card/atr.h"
#include "card/memory/chip.h"

/* Whether the ATR points to this chip, among others. */
bool atr_suggests_chip(const struct atr *atr, const struct chip *chip);

/* Whether the ATR plainly belongs to another kind of card. A damaged header does not. */
bool atr_contradicts_chip(const struct atr *atr, const struct chip *chip);

/* For messages: "an I2C EEPROM". */
const char *atr_card_kind(const struct atr *atr);

/* What the ATR leaves open. */
const char *atr_caveat(const struct atr *atr);

/* Whether the ATR holds the card's first four bytes, and they are not blank. */
bool atr_shows_header(const struct atr *atr);

/* Whether the reader saw only an idle line, high or low. */
bool memory_header_is_blank(const uint8_t header[4]);
