/* What sets one reader model apart from a plain CCID reader. */
#pragma once

#include <stdint.h>

enum framing {
	FRAMING_CCID,
	FRAMING_ACR30U,
};

enum model_feature {
	MODEL_ACR40T_ESCAPES = 1 << 0, /* firmware, voltage sequence, perhaps a button */
	MODEL_ACR33U_ESCAPES = 1 << 1, /* firmware, LEDs, buzzer */
	MODEL_PSEUDO_APDUS = 1 << 2,   /* class FF is for the reader, and never wrapped in T=1 */
	MODEL_INFORMATION = 1 << 3,    /* GET_READER_INFORMATION */
};

struct model {
	uint16_t vendor_id;
	uint16_t product_id;
	uint16_t first_version; /* The row is for this range of bcdDevice, unless both are 0. */
	uint16_t last_version;
	const char *key; /* its name in the configuration, if it has one */
	enum framing framing;
	unsigned features;
	uint32_t max_rate; /* the highest that works, whatever the descriptor says; 0: no limit */
	uint16_t memory_types; /* bit N: card type N, in the numbering of the CCID readers */
	uint8_t memory_slots;  /* bit N: slot N takes memory cards */
	uint8_t sam_slots; /* bit N: slot N is a SAM socket, where only a power-on finds a card */
	const char *name;  /* NULL: use the device's own strings */
	const char *pcsc_name;   /* libccid's; NULL: `name` */
	const char *unsupported; /* why slotd cannot drive it, or NULL */
};

/* Never NULL: an unknown ID gives the plain CCID model. */
const struct model *model_match(uint16_t vendor_id, uint16_t product_id, uint16_t version);
const struct model *model_find(uint16_t vendor_id, uint16_t product_id);

#define MODEL_NAMES "acr30u, acr33u, acr38x, acr39u, acr40t, generic, or a known reader's USB ID"

/* Takes one of MODEL_NAMES, in any letter case. Returns NULL for other text. */
const struct model *model_named(const char *name);

/* The model that the configuration means when it names a driver. */
const struct model *model_for_framing(enum framing framing);
