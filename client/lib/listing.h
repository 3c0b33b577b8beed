/* Readers and slots as the public header shows them. */
#pragma once

#include "core/result.h"

/* The first two take NULL for an empty message. */
convert_fn convert_reader;
convert_fn convert_slot_info;
convert_fn convert_unusable_reader;
