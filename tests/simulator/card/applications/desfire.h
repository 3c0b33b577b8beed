/* The native commands of a MIFARE DESFire that need no key. They are no ISO APDUs. */
#pragma once

#include "card/application.h"

extern const struct application_type desfire_type;
