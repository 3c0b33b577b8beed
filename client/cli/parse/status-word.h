/* What ISO 7816-4 says of status words. */
#pragma once

#include <stdbool.h>
#include <stdint.h>

/* The usual meaning of a status word. The string is malloc'd. */
char *status_explain(uint16_t sw);

struct status_pattern {
	uint16_t value;
	uint16_t ignore;
};

/* Reads four hex digits, of which X stands for any: "9000", "61 xx", "0x63CX". */
bool status_pattern_parse(const char *text, struct status_pattern *ret);
bool status_pattern_matches(struct status_pattern pattern, uint16_t sw);
