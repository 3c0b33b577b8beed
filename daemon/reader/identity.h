/* What clients are told about a reader. Old events keep it alive after the reader has gone. */
#pragma once

#include "reader/traits.h"
#include "usb/device.h"

#define IDENTITY_TEXT_SIZE 96
/* PC/SC allows 128 bytes, and the slot's number takes three. */
#define PCSC_NAME_SIZE 125

enum capability {
	CAPABILITY_FIRMWARE,
	CAPABILITY_INFORMATION,
	CAPABILITY_LEDS,
	CAPABILITY_BUZZER,
	CAPABILITY_VOLTAGE,
	CAPABILITY_BUTTON,
	CAPABILITY_MEMORY_CARDS,
	CAPABILITY_PIN_VERIFY,
	CAPABILITY_PIN_MODIFY,
	CAPABILITY_COUNT,
};

/* GET_READER_INFORMATION, which is also the ACR30U's status. */
struct reader_information {
	uint8_t max_command;
	uint8_t max_response;
	uint16_t card_types;
	uint8_t selected_type;
	bool card_present;
	bool card_powered;
};

/* What a reader says when it is asked about itself. */
struct self_description {
	char firmware[64];
	bool has_information;
	struct reader_information information;
};

struct identity {
	unsigned references;
	uint64_t id;
	char name[2 * IDENTITY_TEXT_SIZE];
	char pcsc_name[PCSC_NAME_SIZE]; /* empty if the reader will never have slots */
	uint8_t pcsc_number;
	char port[USB_PORT_SIZE];
	char manufacturer[IDENTITY_TEXT_SIZE];
	char product[IDENTITY_TEXT_SIZE];
	char serial[IDENTITY_TEXT_SIZE];
	char interface_name[IDENTITY_TEXT_SIZE];
	uint16_t vendor_id;
	uint16_t product_id;
	uint16_t version;
	uint8_t interface_number;
	uint8_t bus;
	uint8_t address;
	unsigned slot_count;
	uint32_t max_apdu_size;
	uint32_t max_message_size;
	struct pin_pad_traits pin_pad;
	struct self_description last_said;
	bool can[CAPABILITY_COUNT];
};

struct identity *identity_new(const struct usb_device *device,
                              const struct usb_interface *interface,
                              const struct reader_traits *traits);
/* Names the reader as pcscd does. `model` replaces the device's own name unless it is NULL. */
void identity_set_pcsc_name(struct identity *identity, const char *model, uint8_t number);
struct identity *identity_ref(struct identity *identity);
void identity_unref(struct identity *identity);
