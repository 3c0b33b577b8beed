/* The serial line between reader and card: agreeing on its settings, and what it takes in time. */
#pragma once

#include "reader/slot.h"

/* Does what the reader's features make it do by itself once it has the ATR. */
enum slot_result line_follow_atr(struct slot *slot);
/* The reader picks the fastest shared rate for this protocol, and runs the PPS. */
void line_negotiate(struct slot *slot, uint8_t protocol);
/* SetParameters, with the PPS that it implies on some readers. */
enum slot_result line_set_parameters(struct slot *slot, struct parameters wanted);
enum slot_result line_send_pps(struct slot *slot, const GByteArray *request, GByteArray *out);
/* Checks, before an exchange, that the card will understand it. */
enum slot_result line_check(struct slot *slot);

void line_count_reset(struct slot *slot, size_t atr_length);
/* One exchange with this many characters each way, and two changes of direction. */
void line_count_exchange(struct slot *slot, size_t sent, size_t received);
void line_count_payload(struct slot *slot, size_t length);
