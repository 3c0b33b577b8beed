/* Checks command APDUs. */
#include "parse/apdu.h"

#include <stdio.h>
#include <string.h>

#define HEADER_SIZE 4
#define CLASS_READER 0xFF

/* ISO 7816-3, 12.1.3 */
bool apdu_check(const uint8_t *apdu, size_t size, char problem[HEX_PROBLEM_SIZE])
{
	size_t lc_size, le_size, lc, rest;

	if (size < HEADER_SIZE || size > APDU_SIZE_MAX) {
		snprintf(problem, HEX_PROBLEM_SIZE,
		         "an APDU has %d (CLA INS P1 P2) to %d bytes, but this has %zu",
		         HEADER_SIZE, APDU_SIZE_MAX, size);
		return false;
	}
	/* Readers define their own commands, and some of those break the rules. */
	if (size <= HEADER_SIZE + 1 || apdu[0] == CLASS_READER)
		return true;

	lc_size = apdu[4] ? 1 : 3;
	le_size = apdu[4] ? 1 : 2;
	if (size == HEADER_SIZE + lc_size)
		return true;
	lc = apdu[4] || size < HEADER_SIZE + lc_size ? apdu[4] : apdu[5] << 8 | apdu[6];
	if (lc == 0) {
		snprintf(problem, HEX_PROBLEM_SIZE,
		         "Lc cannot be 0; leave it out if there is no data");
		return false;
	}
	rest = size - HEADER_SIZE - lc_size;
	if (rest == lc || rest == lc + le_size)
		return true;
	snprintf(problem, HEX_PROBLEM_SIZE, "Lc announces %zu bytes of data, but %zu follow", lc,
	         rest);
	return false;
}

bool command_check(const uint8_t *command, size_t size, bool raw, char problem[HEX_PROBLEM_SIZE])
{
	if (!raw)
		return apdu_check(command, size, problem);
	snprintf(problem, HEX_PROBLEM_SIZE, "a command has 1 to %d bytes, but this has %zu",
	         APDU_SIZE_MAX, size);
	return size > 0 && size <= APDU_SIZE_MAX;
}

/*
 * Makers invent their own instructions for PINs and keys, so no list of those could be complete.
 * This function lists the harmless instructions instead.
 */
bool command_may_hold_secret(const uint8_t *command, size_t size, bool raw)
{
	/*
	 * INTERNAL AUTHENTICATE, SELECT, GET PROCESSING OPTIONS, GENERATE AC, READ BINARY, READ
	 * RECORD and GET DATA.
	 */
	static const uint8_t harmless[] = { 0x88, 0xA4, 0xA8, 0xAE, 0xB0,
		                            0xB1, 0xB2, 0xB3, 0xCA, 0xCB };
	char problem[HEX_PROBLEM_SIZE];

	if (size == 1)
		return false;
	/* A native command can look like an APDU by chance. */
	if (!apdu_check(command, size, problem) ||
	    (raw && command[0] != 0x00 && command[0] != 0x80))
		return true;
	return size > HEADER_SIZE + 1 && !memchr(harmless, command[1], sizeof(harmless));
}
