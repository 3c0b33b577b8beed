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
	MODEL_SHORT_APDUS = 1 << 4, /* It takes short APDUs and no others, whatever it declares. */
	MODEL_EXTENDED_APDUS = 1 << 5, /* It declares the short-APDU level, and has the extended. */
	MODEL_NO_IFSD = 1 << 6,        /* T=1 breaks after an S(IFS) from the host. */
	MODEL_LATE_SEQUENCE = 1 << 7,  /* After a message of over 64 bytes, bSeq is one too low. */
	MODEL_PACED_WRITES = 1 << 8,   /* It loses a message unless its packets come 10 ms apart. */
	MODEL_SILENT_WORK = 1 << 9,    /* It passes on none of the card's requests for time. */
	MODEL_NEEDS_POWER_OFF = 1 << 10,    /* It looks for cards only after a first IccPowerOff. */
	MODEL_STARTS_IN_EMV_MODE = 1 << 11, /* It refuses other cards until told otherwise. */
};

/* How a PIN pad departs from CCID 1.1, 6.1.11. */
enum pin_quirk {
	PIN_UNUSABLE = 1 << 0,              /* It has no keys, or passes them to the host too. */
	PIN_OK_KEY_ONLY = 1 << 1,           /* It refuses the other validation conditions. */
	PIN_VERIFY_ONE_MESSAGE = 1 << 2,    /* It verifies only with a message count of 1. */
	PIN_VERIFY_NO_MESSAGE = 1 << 3,     /* It verifies only with a message count of 0. */
	PIN_VERIFY_AFTER_PAUSE = 1 << 4,    /* It refuses while the Enter key is still down. */
	PIN_VERIFY_LIMITS_SWAPPED = 1 << 5, /* The least number of digits comes first. */
	PIN_MODIFY_ALL_INDEXES = 1 << 6,    /* It always expects three message indexes. */
	PIN_MODIFY_NO_MESSAGE = 1 << 7,     /* The count and the indexes must be zero. */
	PIN_MODIFY_THREE_MESSAGES = 1 << 8,
	PIN_MODIFY_SOME_MESSAGE = 1 << 9, /* It refuses a message count of 0. */
	PIN_TELLS_FEATURES = 1 << 10,     /* Gemalto's escape 6A may correct these quirks. */
	PIN_NEEDS_PROMPTS = 1 << 11,      /* Its display's texts come from the host. */
	PIN_PADS_UNASKED = 1 << 12,       /* An escape keeps it from padding a PIN. */
};

struct model {
	uint16_t vendor_id;
	uint16_t product_id;    /* 0: all of the vendor's that have no row before this one */
	uint16_t first_version; /* The row is for this range of bcdDevice, unless both are 0. */
	uint16_t last_version;
	const char *key; /* its name in the configuration, if it has one */
	enum framing framing;
	unsigned features;
	unsigned pin_quirks;
	uint8_t slot_count; /* 0: as the descriptor says */
	uint32_t max_rate;  /* the highest that works, whatever the descriptor says; 0: no limit */
	uint16_t memory_types; /* bit N: card type N, in the numbering of the CCID readers */
	uint8_t memory_slots;  /* bit N: slot N takes memory cards */
	/* Bit N: slot N of the whole device is a SAM socket, where only a power-on finds a card. */
	uint8_t sam_slots;
	const char *name;        /* NULL: use the device's own strings */
	const char *pcsc_name;   /* libccid's; NULL: `name` */
	const char *unsupported; /* why slotd cannot drive it, or NULL */
};

/* Never NULL: an unknown ID gives the plain CCID model. */
const struct model *model_match(uint16_t vendor_id, uint16_t product_id, uint16_t version);

#define MODEL_NAMES "acr30u, acr33u, acr38x, acr39u, acr40t, generic, or a known reader's USB ID"

/* Takes one of MODEL_NAMES, in any letter case. Returns NULL for other text. */
const struct model *model_named(const char *name);

/* The model that the configuration means when it names a driver. */
const struct model *model_for_framing(enum framing framing);
