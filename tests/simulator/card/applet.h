/* The application on every processor card: files, a PIN, and commands that tests can count on. */
#pragma once

#include "card/apdu.h"

#define APPLET_FILE_COUNT 3
#define APPLET_PIN_TRIES 3

enum status_word {
	SW_MORE_DATA = 0x6100,
	SW_END_OF_FILE = 0x6282,
	SW_WRONG_PIN = 0x63C0,
	SW_WRONG_LENGTH = 0x6700,
	SW_WRONG_FILE_TYPE = 0x6981,
	SW_PIN_NEEDED = 0x6982,
	SW_PIN_BLOCKED = 0x6983,
	SW_NOTHING_TO_GET = 0x6985,
	SW_NO_FILE_SELECTED = 0x6986,
	SW_NOT_SUPPORTED = 0x6A81,
	SW_NO_SUCH_FILE = 0x6A82,
	SW_NO_SUCH_RECORD = 0x6A83,
	SW_FILE_FULL = 0x6A84,
	SW_WRONG_OFFSET = 0x6B00,
	SW_WRONG_LE = 0x6C00,
	SW_UNKNOWN_INS = 0x6D00,
	SW_UNKNOWN_CLA = 0x6E00,
	SW_OK = 0x9000,
};

struct applet {
	uint32_t serial, counter;
	GByteArray *pin;
	unsigned tries;
	uint8_t *files[APPLET_FILE_COUNT]; /* filled on first use */

	bool verified;
	uint16_t selected;
};

void applet_done(struct applet *applet);
void applet_reset(struct applet *applet);
/* Adds the response data to `out`. A command that ends in SW_WRONG_LE has had no effect. */
uint16_t applet_execute(struct applet *applet, const struct apdu *apdu, GByteArray *out);
/* Whether P3 of a T=0 header is Le rather than Lc. */
bool applet_only_sends(uint8_t ins);
