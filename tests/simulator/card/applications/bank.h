/* A contact bank card with test data, after EMV 4.3 Books 1 and 3. */
#pragma once

#include "card/application.h"

extern const struct application_type bank_type;
