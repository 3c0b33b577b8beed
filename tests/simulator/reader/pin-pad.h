/* A reader's keypad: PC_to_RDR_Secure (CCID 1.1 clause 6.1.11), and the keys that a test types. */
#pragma once

#include "base/spec.h"

struct command;

struct pin_pad {
	bool added;             /* The keypad is added to a descriptor that has none. */
	unsigned conditions;    /* the bits of bEntryValidationCondition that it takes */
	bool wants_all_indexes; /* It wants every message index, whatever the count. */
	bool gives_status;      /* 64 00 and so on as data, in place of a slot error */
	bool tells_features;    /* by Gemalto's escape 6A */
	char keys[3][32];       /* for the next prompts; "" if none were typed */
};

void pin_pad_init(struct pin_pad *pad, struct spec *spec);
/* Puts an added keypad, and its display, into a class descriptor. */
void pin_pad_declare(const struct pin_pad *pad, uint8_t *descriptor);

/* Takes up to three strings of digits, or "cancel" or "timeout", for the next command. */
bool pin_pad_type(struct pin_pad *pad, char *const *words, char **error);

/* How long a command waits for keys before it is carried out; 0 if it need not. */
unsigned pin_pad_patience_ms(const struct command *command);
/* These return an enum slot_result. */
int pin_pad_secure(struct command *command);
int pin_pad_escape(struct command *command);
