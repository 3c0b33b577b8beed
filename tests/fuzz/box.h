/*
 * The daemon in a box: all of it but main(), USB and the clock, with one reader and two clients.
 * Whatever happens, each message must be well formed, each request must be answered once, and
 * nothing may be left when the reader and the clients have gone.
 */
#pragma once

#include "fake-usb.h"
#include "fuzz.h"
#include "slotd.pb-c.h"

#define BOX_CLIENTS 2
#define ACS 0x072F

/* Without a class descriptor, the device has only an interrupt endpoint. */
void box_open(uint16_t product_id, const uint8_t *descriptor, size_t size, bool notifies);
void box_close(void);

/* Runs the daemon until it waits for the reader, a client or more than a short pause. */
void box_run(void);
/* Lets the next timer expire. */
void box_wait(void);

/* A client that is not connected connects and says Hello first. */
void box_send_body(unsigned index, const uint8_t *body, size_t size);
void box_send_raw(unsigned index, const uint8_t *bytes, size_t size);
void box_hang_up(unsigned index);

/* Has a client send one of a few sound requests, for targets that fuzz the reader's side. */
void box_ask(const struct chunk *chunk);
/* Fails the transfer that the chunk selects. */
void box_fail_transfer(const struct chunk *chunk);
