/*
 * Turns the daemon's structs into protobuf messages. A message points into the struct that it came
 * from.
 */
#pragma once

#include "slot/history.h"
#include "slotd.pb-c.h"
#include "turn/peer.h"

struct wire_reader {
	Slotd__Reader message;
	char *features[CAPABILITY_COUNT];
};

struct wire_slot {
	Slotd__Slot message;
	struct wire_reader reader;
};

Slotd__Reader *convert_reader(struct wire_reader *wire, const struct identity *identity);
/* `problem` counts only for a mute card, and may be NULL. */
Slotd__Slot *convert_view(struct wire_slot *wire, const struct slot_view *view,
                          const char *problem);
Slotd__Slot *convert_slot(struct wire_slot *wire, const struct slot *slot);
Slotd__Holder *convert_holder(Slotd__Holder *wire, const struct holder *holder);
Slotd__Error *convert_failure(Slotd__Error *wire, const struct failure *failure);
