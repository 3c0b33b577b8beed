/* The models of reader, and the two protocols that their firmware speaks. */
#pragma once

#include "reader/command.h"

struct protocol {
	int (*control)(struct reader *reader, const struct usb_setup *setup, GByteArray *data);
	int (*receive)(struct channel *channel, const GByteArray *data);
	/* Reports card movements, if there were any. */
	void (*notify)(struct channel *channel);

	bool (*needs_card)(const struct command *command);
	enum slot_result (*execute)(struct command *command);
	void (*extend_time)(struct command *command);
	void (*answer)(struct command *command);
};

extern const struct protocol ccid_protocol, acr30_protocol;

/* Sends a whole message in the ACR30U's framing, and records it under this type. */
void acr30_send_message(struct reader *reader, const char *type, const GByteArray *message);

struct model {
	const char *name, *summary;
	const struct protocol *protocol;
	const char *id, *manufacturer, *product, *firmware;
	const char *descriptor, *rates;
	enum slot_result (*escape)(struct command *command);

	uint16_t release;
	uint16_t card_types;   /* bit n: type n can be selected */
	unsigned memory_slots; /* how many slots, from the first, take memory cards */
	unsigned first_sam;    /* 0 if there are none */
	uint8_t class;
	uint8_t memory_parameters_error; /* the bError of SetParameters for a memory card */
	bool has_button;
	bool reports_information; /* FF 09 */
	bool drops_le;            /* of a case 4 command under T=0 */
	bool takes_any_voltage;   /* bPowerSelect 00, although dwFeatures does not say so */
	bool keeps_card_type;     /* when the card is removed */
	bool silent;              /* it enumerates, but its protocol is not simulated */
};

/* The options that model_build() takes, as --help lists them. */
extern const char reader_options_help[];

/* NULL past the last. */
const struct model *model_at(size_t index);
/* Gives the reader its model, identity, interfaces and endpoints. Errors go to the spec. */
void model_build(struct reader *reader, struct spec *spec);
