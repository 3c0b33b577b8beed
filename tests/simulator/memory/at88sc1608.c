/* AT88SC1608, type 04: eight user zones of 256 bytes and eight password sets. */
#include "secure-memory.h"

enum {
	ZONE_COUNT = 8,
	ZONE_SIZE = 256,
	SIZE = ZONE_COUNT * ZONE_SIZE,
	CONFIGURATION = SIZE,
	CONFIGURATION_SIZE = 128,
	ACCESS_REGISTERS = 0x10,
	CRYPTOGRAM = 0x28,
	SEED = 0x30,
	PASSWORDS = 0x40,
	FUSE_ADDRESS = 0x80,
};

/* Unconfirmed order: WPE RPE ATE PW2 PW1 PW0 MDF PGO. */
static void decode_rules(uint8_t access_register, struct zone_rules *rules)
{
	rules->password_set = access_register >> 2 & 7;
}

static struct device_options device_options(const uint8_t *configuration)
{
	return (struct device_options){ .eight_tries = true };
}

static bool command_names_fuses(const struct command *command)
{
	return (command->ins & 1) && command->p2 == FUSE_ADDRESS;
}

static unsigned command_zone(const struct command *command)
{
	return command->ins & 1 ? ZONE_COUNT : command->p1 % ZONE_COUNT;
}

static uint16_t at88sc1608_read(struct memory_card *card, const struct command *command,
                                struct memory_reply *reply)
{
	if (command_names_fuses(command))
		secure_read_fuses(card, command, reply);
	else
		secure_read(card, command_zone(command), command, reply);
	return STATUS_OK;
}

/* Unconfirmed: each fuse write blows the next fuse, whatever its data. */
static uint16_t at88sc1608_write(struct memory_card *card, const struct command *command,
                                 struct memory_reply *reply)
{
	if (command_names_fuses(command))
		secure_blow_next_fuse(card, 0x00);
	else
		secure_write(card, command_zone(command), command);
	return STATUS_OK;
}

/* The first byte is 0000rppp. */
static uint16_t at88sc1608_verify(struct memory_card *card, const struct command *command,
                                  struct memory_reply *reply)
{
	uint8_t which = command->data[0];

	if (which > 0x0F)
		return STATUS_WRONG_DATA;
	return secure_verify_password(card, which & 7, which & 8, command->data + 1);
}

static const struct secure_layout layout = {
	.zone_size = ZONE_SIZE,
	.configuration_size = CONFIGURATION_SIZE,
	.header = { 0x2C, 0xAA, 0x55, 0xA0 },
	.maker_code = 0x0C,
	.access_registers = ACCESS_REGISTERS,
	.cryptogram = CRYPTOGRAM,
	.seed = SEED,
	.test_area = 0x38,
	.test_length = 8,
	.passwords = PASSWORDS,
	.decode_rules = decode_rules,
	.device_options = device_options,
};

static const struct field fields[] = {
	{ "configuration", CONFIGURATION, CONFIGURATION_SIZE, true },
	{ "fuses", CONFIGURATION + CONFIGURATION_SIZE, 1, true },
	{ "header", CONFIGURATION, 4 },
	{ "access", CONFIGURATION + ACCESS_REGISTERS, ZONE_COUNT },
	{ "cryptogram", CONFIGURATION + CRYPTOGRAM, 8 },
	{ "seed", CONFIGURATION + SEED, 8 },
	{ "code", CONFIGURATION + PASSWORDS + 7 * 8 + 1, 3 },
	PASSWORD_FIELDS(CONFIGURATION + PASSWORDS, 0),
	PASSWORD_FIELDS(CONFIGURATION + PASSWORDS, 1),
	PASSWORD_FIELDS(CONFIGURATION + PASSWORDS, 2),
	PASSWORD_FIELDS(CONFIGURATION + PASSWORDS, 3),
	PASSWORD_FIELDS(CONFIGURATION + PASSWORDS, 4),
	PASSWORD_FIELDS(CONFIGURATION + PASSWORDS, 5),
	PASSWORD_FIELDS(CONFIGURATION + PASSWORDS, 6),
	PASSWORD_FIELDS(CONFIGURATION + PASSWORDS, 7),
	{ 0 },
};

static const struct part parts[] = {
	{ "at88sc1608", SIZE, fields, secure_options, .page = 16, .cycle_us = 5000,
	  .layout = &layout },
	{ 0 },
};

static const struct instruction instructions[] = {
	{ 0xB0, 0xB1, FETCHES, 1, 255, at88sc1608_read },
	{ 0xD0, 0xD1, SENDS, 1, 255, at88sc1608_write },
	{ 0x20, 0x20, SENDS | ZERO_P1_P2, 4, 4, at88sc1608_verify },
	{ 0x84, 0x84, SENDS | ZERO_P1_P2, 8, 8, secure_start_authentication },
	{ 0x82, 0x82, SENDS | ZERO_P1_P2, 8, 8, secure_verify_authentication },
	{ 0 },
};

const struct family at88sc1608_family = {
	.type = TYPE_AT88SC1608,
	.byte_us = TWO_WIRE_BYTE_US,
	.parts = parts,
	.instructions = instructions,
	.format = secure_format,
	.reset_answer = secure_reset_answer,
	.retry_counter = secure_retry_counter,
	.describe = secure_describe,
};
