/* The plain reader and card that stand in for a recording's, before it plays and after. */
#pragma once

#include "reader/recording.h"

/* With whatever options are left in `spec`. */
struct spec *stand_in_reader(const struct recording *recording, struct spec *spec);

/* `plain` is the kind to use if no ATR is known. NULL if the recording starts with no card. */
char *stand_in_card(const struct recording *recording, const char *plain);
