/* What runs on a processor card, above the transmission protocols. */
#pragma once

#include <jansson.h>

#include "base/spec.h"
#include "card/apdu.h"

enum status_word {
	SW_MORE_DATA = 0x6100,
	SW_END_OF_FILE = 0x6282,
	SW_FILE_BLOCKED = 0x6283,
	SW_WRONG_PIN = 0x63C0,
	SW_WRONG_LENGTH = 0x6700,
	SW_WRONG_FILE_TYPE = 0x6981,
	SW_PIN_NEEDED = 0x6982,
	SW_PIN_BLOCKED = 0x6983,
	SW_NOT_NOW = 0x6985,
	SW_NO_FILE_SELECTED = 0x6986,
	SW_WRONG_DATA = 0x6A80,
	SW_NOT_SUPPORTED = 0x6A81,
	SW_NO_SUCH_FILE = 0x6A82,
	SW_NO_SUCH_RECORD = 0x6A83,
	SW_FILE_FULL = 0x6A84,
	SW_WRONG_PARAMETERS = 0x6A86,
	SW_NO_SUCH_DATA = 0x6A88,
	SW_WRONG_OFFSET = 0x6B00,
	SW_WRONG_LE = 0x6C00,
	SW_UNKNOWN_INS = 0x6D00,
	SW_UNKNOWN_CLA = 0x6E00,
	SW_OK = 0x9000,
};

enum reset_kind {
	RESET_COLD,
	RESET_WARM,
	RESET_POWER_OFF,
};

enum progress {
	PROGRESS_DONE,
	PROGRESS_PENDING,
	PROGRESS_FAILED,
};

/* The first member of each application's own state. */
struct application {
	const struct application_type *type;
	/* The application's answer to the last reset, or NULL. The card's options override it. */
	const GByteArray *atr;
};

struct application_type {
	/*
	 * A verbatim application takes any bytes as a command, and its answer goes out unchanged
	 * wherever the protocol can carry it. For other applications, the card checks and applies
	 * Lc and Le.
	 */
	bool verbatim;
	/* Under T=0 a warning comes ahead of its data, in place of 61 xx (EMV Book 1, 9.3.1). */
	bool warns_first;

	/* Takes its options from the description, and leaves any error there. */
	struct application *(*create)(struct spec *spec, uint32_t serial);
	void (*destroy)(struct application *application);
	/* Returns false if the card stays mute. */
	bool (*reset)(struct application *application, enum reset_kind kind);
	/* Adds the whole answer to `out`. A command that ends in SW_WRONG_LE has had no effect. */
	void (*execute)(struct application *application, const struct apdu *apdu, GByteArray *out);

	/* The rest may be NULL. */

	/* For an application whose answer comes after execute() has returned. */
	enum progress (*collect)(struct application *application, GByteArray *out);
	/* Whether the card is out of its slot, as a vpcd card is while no emulator is connected. */
	bool (*is_absent)(const struct application *application);
	/* Whether P3 of a T=0 header is Le rather than Lc. NULL means that it always is. */
	bool (*only_sends)(uint8_t ins);
	void (*describe)(const struct application *application, json_t *object);
};

/* SW_OK if Le lets `length` bytes go out, and otherwise 6C xx. */
static inline uint16_t apdu_check_le(const struct apdu *apdu, size_t length)
{
	bool fits = apdu->exact ? apdu->ne == length : apdu->ne >= length;

	return fits ? SW_OK : SW_WRONG_LE | (length & 0xFF);
}
