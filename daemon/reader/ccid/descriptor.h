/* The CCID class descriptor (CCID 1.1, 5.1), and the list of data rates that may go with it. */
#pragma once

#include "reader/traits.h"
#include "usb/device.h"

#define CCID_DESCRIPTOR_SIZE 54

/* Returns the interface's class descriptor, or NULL if it has none. */
const uint8_t *ccid_find_descriptor(const struct usb_interface *interface);

/* Whether the interface is a smart-card reader's, usable or not. */
bool ccid_is_reader(const struct usb_interface *interface);

/*
 * Fills `traits` from the descriptor, with the corrections of traits->model, which must be set.
 * Returns NULL, or why slotd cannot drive the interface.
 */
const char *ccid_read_traits(const struct usb_interface *interface, struct reader_traits *traits);

/* Takes the answer to GET_DATA_RATES, unless it is junk. */
void ccid_read_rates(struct reader_traits *traits, const uint8_t *data, size_t size);
