/* Readers and slots as the public header shows them. */
#pragma once

#include "core/result.h"

/* convert_reader() and convert_slot_info() treat NULL as an empty message. */
convert_fn convert_reader;
convert_fn convert_slot_info;
convert_fn convert_unusable_reader;
