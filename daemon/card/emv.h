/*
 * EMV's rules for contact cards (EMV 4.3, Book 1), as far as a host can keep them. slotctl links
 * this file too, so it depends on nothing else.
 */
#pragma once

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#define EMV_REASON_SIZE 112

enum emv_verdict {
	EMV_ACCEPTED,
	EMV_BAD_ATR,  /* After a cold reset, the card gets one warm reset. */
	EMV_BAD_CARD, /* The card is powered off at once. */
};

/* `reason` names the byte and the rule that it breaks, and is empty if the ATR is accepted. */
enum emv_verdict emv_check_atr(const uint8_t *atr, size_t size, bool warm,
                               char reason[EMV_REASON_SIZE]);

/* Whether a T=1 card may ask for blocks of this size. */
bool emv_allows_ifsc(unsigned size);

/* Whether a T=0 card that gives this status to a case 4 command may have a response waiting. */
bool emv_status_hides_response(uint16_t status);
