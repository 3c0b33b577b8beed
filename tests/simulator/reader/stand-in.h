/* The plain reader and card that stand in for a recording's, before it plays and after. */
#pragma once

#include "reader/recording.h"

/* Describes the plain reader, with whatever options are left in `spec`. */
struct spec *stand_in_reader(const struct recording *recording, struct spec *spec);

/*
 * Describes the card, or returns NULL if the recording starts without one. `plain` is the kind to
 * use if no ATR is known.
 */
char *stand_in_card(const struct recording *recording, const char *plain);
