/* What the reader and a memory card remember between operations. */
#pragma once

#include <stdint.h>

/* Zeroed at each power change, and when a raw pseudo-APDU selects a type or a page size. */
struct memory_state {
	uint8_t selected_type; /* 0: unknown, so select before use */
};
