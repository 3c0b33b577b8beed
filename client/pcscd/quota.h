/* Shares the descriptors out among users. A place is a client's connection or a card handle. */
#pragma once

#include <stdbool.h>
#include <stdint.h>

/* All users who may not use slotd share this account. It has just enough places to refuse them. */
#define STRANGERS UINT32_MAX

/* Raises the limit on descriptors as far as it may. */
void quota_init(void);

/* A user may take half of what the others have left. */
bool quota_take(uint32_t uid);
void quota_give_back(uint32_t uid);
