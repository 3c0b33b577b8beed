/* The ways to name a reader, "1-1.4", "072f:90cc" and "serial:rr123", and a slot of it. */
#pragma once

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

/* For a name by port, or an alias. */
#define SLOT_NAME_SIZE 40
/* For a name in any form. */
#define SUBJECT_SIZE 96

/* The names that follow a reader from port to port. */
enum moving_name {
	NAME_BY_ID,
	NAME_BY_SERIAL,
	MOVING_NAME_COUNT,
};

struct moving_names {
	char of[MOVING_NAME_COUNT][SUBJECT_SIZE]; /* In lower case; "" without a serial number. */
};

struct moving_names moving_names_make(uint16_t vendor_id, uint16_t product_id, const char *serial);

/* Whether the text has one of the three forms. */
bool config_is_reader_name(const char *text);
/* Whether it has one of them, followed by a slot's index: "1-1.4/0". */
bool config_is_slot_name(const char *text);
