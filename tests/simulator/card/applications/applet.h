/* The test application: files, a PIN, and commands that tests can count on. */
#pragma once

#include "card/application.h"

extern const struct application_type applet_type;
