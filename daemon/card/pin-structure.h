/* Converts a PIN structure of PC/SC part 10 into the data of PC_to_RDR_Secure. */
#pragma once

#include "card/apdu.h"
#include "card/t1.h"

#define PIN_CONDITION_OK_KEY 0x02
#define PIN_MESSAGE_MAX (17 + T1_PROLOGUE_SIZE + APDU_SHORT_MAX)

/* The fields of CCID 1.1, 6.1.11.2 and 6.1.11.7. */
struct pin_structure {
	bool modify;
	uint8_t timeout_s;
	uint8_t format[3];  /* bmFormatString, bmPINBlockString, bmPINLengthFormat */
	uint8_t offsets[2]; /* modify: of the old PIN and of the new */
	uint8_t max_digits;
	uint8_t min_digits;
	uint8_t confirmation; /* modify */
	uint8_t conditions;
	uint8_t message_count;
	uint8_t language[2];
	uint8_t indexes[3]; /* Verify has only the first. */
	struct apdu apdu;   /* a view of the caller's bytes */
};

/* Returns NULL, or what is wrong with the structure. */
const char *pin_structure_parse(struct pin_structure *structure, bool modify, const uint8_t *bytes,
                                size_t size);

/* Writes the data for a reader with these quirks (enum pin_quirk), and returns its size. */
size_t pin_structure_encode(const struct pin_structure *structure, unsigned quirks,
                            const uint8_t prologue[T1_PROLOGUE_SIZE],
                            uint8_t message[PIN_MESSAGE_MAX]);

/* The bError with which a reader refuses `conditions`. */
uint8_t pin_structure_conditions_offset(const struct pin_structure *structure);
