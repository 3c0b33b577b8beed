/* What the AT88SC153 and AT88SC1608 share: zones behind passwords, authentication and fuses. */
#pragma once

#include "chip.h"

/* Its address in the configuration zone of both chips. */
#define AUTHENTICATION_COUNTER 0x20

/* The fields writeN and readN of the password set N. */
#define PASSWORD_FIELD(name, offset)                                                               \
	{                                                                                          \
		name, offset, 3                                                                    \
	}
#define PASSWORD_FIELDS(passwords, set)                                                            \
	PASSWORD_FIELD("write" #set, (passwords) + 8 * (set) + 1),                                 \
		PASSWORD_FIELD("read" #set, (passwords) + 8 * (set) + 5)

/* What an access register asks for. Its bits are active at 0; these are active when true. */
struct zone_rules {
	bool write_password, read_password;
	bool authenticate_to_read, authenticate_to_write;
	bool write_lock, read_only, program_only;
	unsigned password_set;
};

struct device_options {
	bool supervisor, unlimited_checksums, unlimited_authentication, eight_tries;
};

/* The configuration zone follows the user zones, and the fuse byte follows that. */
struct secure_layout {
	size_t zone_size, configuration_size;
	uint8_t header[4];
	bool has_checksum;
	/* Addresses in the configuration zone. The last set's write password is the secure code. */
	size_t maker_code, access_registers, cryptogram, seed, test_area, test_length, passwords;
	void (*decode_rules)(uint8_t access_register, struct zone_rules *rules);
	struct device_options (*device_options)(const uint8_t *configuration);
};

extern const struct chip_option secure_options[];

void secure_format(struct memory_card *card);
bool secure_reset_answer(struct memory_card *card, uint8_t header[4]);
bool secure_retry_counter(const struct memory_card *card, struct retry_counter *counter);
void secure_describe(const struct memory_card *card, json_t *object);

/* The zone after the last user zone is the configuration. P2 is the address. */
void secure_read(struct memory_card *card, unsigned zone, const struct command *command,
                 struct memory_reply *reply);
void secure_write(struct memory_card *card, unsigned zone, const struct command *command);
void secure_read_fuses(const struct memory_card *card, const struct command *command,
                       struct memory_reply *reply);
/* Blows the next fuse if its bit is 0 in `wanted`, and returns whether it did. */
bool secure_blow_next_fuse(struct memory_card *card, uint8_t wanted);
uint16_t secure_verify_password(struct memory_card *card, unsigned set, bool read_password,
                                const uint8_t password[3]);
uint16_t secure_start_authentication(struct memory_card *card, const struct command *command,
                                     struct memory_reply *reply);
uint16_t secure_verify_authentication(struct memory_card *card, const struct command *command,
                                      struct memory_reply *reply);
