/* Hands out cards with rising serial numbers, and keeps removed ones for another insertion. */
#pragma once

#include "card/card.h"

#define WALLET_SIZE 256

/* Takes the description of a new card, or the serial number of one that was removed. */
struct card *wallet_take(const char *description, char **error);
bool wallet_can_supply(const char *description, char **error);
void wallet_put(struct card *card);
void wallet_withdraw(struct card *card);
struct card *wallet_find(const char *serial);
void wallet_empty(void);
