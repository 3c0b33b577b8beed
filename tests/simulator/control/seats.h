/* A seat reserves a slot for a card whose emulator is not connected. */
#pragma once

#include "reader/slot.h"

/* Inserts the card, now or as soon as its emulator has connected. */
void seat_card(struct slot *slot, struct card *card);
/* The card that the slot holds or waits for, or NULL. */
struct card *seat_owner(const struct slot *slot);
/* Puts the card that the slot holds or waits for into the wallet. */
void seat_vacate(struct slot *slot);
/* Moves the slot's card in or out, if its emulator has come or gone. */
void seat_settle(struct slot *slot);
/* The cards that wait for this port go to the wallet. */
void seats_release(unsigned port);
