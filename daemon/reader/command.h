/* What the layers above say to any reader, and what it answers. The terms are CCID's. */
#pragma once

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

enum protocol {
	PROTOCOL_NONE,
	PROTOCOL_T0,
	PROTOCOL_T1,
};

#define PROTOCOL_BIT(protocol) (1U << (protocol) >> 1)

/* The values of bPowerSelect. */
enum voltage {
	VOLTAGE_AUTOMATIC,
	VOLTAGE_5V,
	VOLTAGE_3V,
	VOLTAGE_1V8,
};

/* The bit in bVoltageSupport, and equally in the ATR's class indicator. */
#define VOLTAGE_BIT(voltage) (1U << (voltage) >> 1)

/* wLevelParameter and bChainParameter at extended-APDU level (CCID 1.1, 6.1.4). */
enum chain {
	CHAIN_WHOLE = 0x00,
	CHAIN_FIRST = 0x01,
	CHAIN_LAST = 0x02,
	CHAIN_MIDDLE = 0x03,
	CHAIN_CONTINUE = 0x10,
};

enum reader_verb {
	READER_STATUS,
	READER_POWER_ON, /* a warm reset if the card is powered */
	READER_POWER_OFF,
	READER_TRANSFER,
	READER_GET_PARAMETERS,
	READER_SET_PARAMETERS,
	READER_RESET_PARAMETERS,
	READER_SET_RATE,
	READER_GET_RATES,
	READER_ESCAPE,
	READER_SECURE, /* a PIN entry on the reader's keypad */
	READER_NATIVE, /* one instruction of the ACR30U's own set */
};

/* How many bytes a trace may show at each end of a reply's data. A masked checksum comes last. */
struct reply_mask {
	uint8_t head;
	uint8_t tail;
	uint8_t checksum;
};

struct reader_command {
	enum reader_verb verb;
	const uint8_t *data; /* borrowed until the reply */
	size_t size;

	enum voltage voltage;   /* POWER_ON */
	enum protocol protocol; /* POWER_ON (a wish), SET_PARAMETERS, TRANSFER */
	bool stay_slow;         /* POWER_ON, if the reader can */
	enum chain chain;       /* TRANSFER */
	uint8_t wait_factor;    /* TRANSFER: bBWI */
	bool expects_data;      /* TRANSFER in T=0: a P3 of 00 means 256, not none */
	uint8_t instruction;    /* NATIVE */

	bool commits;        /* Once this is sent, the card may have run the client's command. */
	unsigned delay_ms;   /* A pause before sending; the reader serves other slots meanwhile. */
	unsigned timeout_ms; /* 0: the verb's default, or the operation's if it carries data. */
	unsigned keypad_ms;  /* SECURE: a person may take this long, on top of any timeout. */

	/* Traces mask the data of a command and of its reply, except for this many bytes. */
	uint8_t public_head;
	uint8_t public_reply_head;
	uint8_t public_reply_tail;
	/* Optional. It replaces public_reply_head and public_reply_tail. */
	struct reply_mask (*mask_reply)(const uint8_t *data, size_t size);
};

#define ALL_PUBLIC UINT8_MAX

/* Whether the verb carries a client's or a card's data, which may be secret and take any time. */
static inline bool verb_carries_data(enum reader_verb verb)
{
	return verb == READER_TRANSFER || verb == READER_SECURE || verb == READER_ESCAPE ||
	       verb == READER_NATIVE;
}

/* bError (CCID 1.1, 6.2.6). 01 to 7F give the offset of a bad field. */
enum slot_error {
	SLOT_ERROR_UNSUPPORTED = 0x00,
	SLOT_ERROR_BAD_LENGTH = 0x01,
	SLOT_ERROR_BAD_DATA = 0x0A,
	SLOT_ERROR_BUSY = 0xE0,
	SLOT_ERROR_PIN_CANCELLED = 0xEF,
	SLOT_ERROR_PIN_TIMEOUT = 0xF0,
	SLOT_ERROR_AUTO_SEQUENCE = 0xF2,
	SLOT_ERROR_DEACTIVATED_PROTOCOL = 0xF3,
	SLOT_ERROR_PROCEDURE_BYTE = 0xF4,
	SLOT_ERROR_CLASS = 0xF5,
	SLOT_ERROR_PROTOCOL = 0xF6,
	SLOT_ERROR_BAD_TCK = 0xF7,
	SLOT_ERROR_BAD_TS = 0xF8,
	SLOT_ERROR_HARDWARE = 0xFB,
	SLOT_ERROR_OVERRUN = 0xFC,
	SLOT_ERROR_PARITY = 0xFD,
	SLOT_ERROR_MUTE = 0xFE,
	SLOT_ERROR_ABORTED = 0xFF,
};

enum presence {
	PRESENCE_UNKNOWN,
	PRESENCE_ABSENT,
	PRESENCE_UNPOWERED,
	PRESENCE_POWERED,
};

struct reader_reply {
	bool failed;
	uint8_t slot_error; /* if failed */
	enum presence presence;
	const uint8_t *data; /* valid during the call that delivers the reply */
	size_t size;

	enum protocol protocol; /* the parameter verbs; POWER_ON where the reader has chosen */
	enum chain chain;
	/* NATIVE: the reader's status word. Only a missing or unpowered card sets `failed`. */
	uint16_t status_word;
};
